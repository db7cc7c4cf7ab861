"""Helpers that know nothing of circuits: bits, checks, caches, files, parallel maps, feedback."""

from ._cache import FEW_ENTRIES, MANY_ENTRIES, BoundedCache, digest
from ._checks import (
    FixedAttributes,
    check_auto_flag,
    check_bound_circuit,
    check_choice,
    check_count,
    check_flag,
    check_limit,
    check_precision,
    check_real,
    check_seed,
    check_shots,
    coerce_point,
    is_integer,
)
from ._escalation import EvolutionFailed, never_swallowed
from ._exit import wake_pools_at_exit
from ._feedback import (
    as_one_wait,
    cancellable,
    defer_warnings,
    logger,
    pluralize,
    progress,
    stop_if_cancelled,
    warn,
)
from ._parallel import POLL_SECONDS, as_completed, check_executor, parallel_map, streams
from ._storage import read_document, write_document
from ._text import (
    IMAGINARY_NAME,
    REAL_NAME,
    Table,
    decoded,
    encoding_of,
    is_numbering,
    read_table,
    uncommented,
    warn_of_thousands,
)
from ._threads import one_blas_thread
