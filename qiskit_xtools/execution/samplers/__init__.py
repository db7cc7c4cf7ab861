"""Running on a sampler: an adapter for each kind, packing into jobs, waiting and cancelling."""

from ._adapters import adapter_for
from ._engine import SamplerEngine
from ._options import result_affecting_options
from ._pending import PendingJobs
