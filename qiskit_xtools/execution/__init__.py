"""The only code that compiles circuits or calls a sampler: experiments in, histograms out.

A family holds an ``ExecutionContext``, compiles with its ``Device``, and runs the rounds of each
call through an ``Execution``. The sub-packages meet only in the data classes of ``_program``.
"""

from ._context import ExecutionContext, RunsCircuits
from ._device import Device
from ._dry_run import DryRun
from ._errors import SamplerJobError
from ._execution import Execution
from ._histogram import Histogram
from ._job import Job, run_blocking
from ._program import Experiment, MeasurementCircuit, Preparation, Program
from ._row_shots import MAX_EXECUTIONS, divisors, round_part
from ._service import (
    IDEAL,
    JOB_SECONDS,
    SHOTS_A_CIRCUIT,
    Service,
    may_be_noisy,
    repeats_rows,
    round_seconds,
)
from .checkpoint import CheckpointCall, Request, circuit_hash, read_checkpoint
from .compile import (
    Folding,
    Partition,
    PlacementError,
    Repetition,
    Twirler,
    attach_partitioned,
    readout_gates,
    with_options,
)
from .noise import (
    Calibration,
    CalibrationOrder,
    CalibrationStyle,
    ErrorRates,
    GateNoise,
    calibration_share,
    is_coherent,
    relaxation,
    with_calibration,
    with_each_flip,
)
from .samplers import ReplyError
