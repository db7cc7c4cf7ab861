"""Running on a sampler: an adapter for each kind, packing into jobs, waiting and cancelling."""

from ._adapters import SEED_OPTION, refusal
from ._engine import JobShape, SamplerEngine
from ._options import result_affecting_options
from ._pending import PendingJobs
from ._runtime import adapter_for, open_session
