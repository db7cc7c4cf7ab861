"""Running on a sampler: its service, an adapter for each kind, packing, waiting and cancelling."""

from ._adapters import SEED_OPTION, refusal
from ._backend import ReplyError
from ._engine import SamplerEngine
from ._options import result_affecting_options
from ._packing import count_jobs
from ._pending import PendingJobs
from ._providers import describe_rehearsal, describe_sampler
from ._runtime import adapter_for, open_session
