"""A ``Checkpoint`` records calls, circuits, counts and results, replays them, and reads them."""

from ._checkpoint import Checkpoint, RecordedCall
from ._format1 import circuit_hash
from ._reader import CheckpointCall, read_checkpoint
from ._request import Release, Request, ShotOrigin, describe_option
from ._store import Record
