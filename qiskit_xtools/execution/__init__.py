"""The only code that compiles circuits or calls a sampler: experiments in, histograms out.

A family holds an ``ExecutionContext``, compiles with its ``Device``, and runs the rounds of each
call through an ``Execution``. The sub-packages meet only in the data classes of ``_program``.
"""

from ._context import ExecutionContext
from ._device import JOB_SECONDS, Device
from ._dry_run import DryRun
from ._errors import SamplerJobError
from ._execution import Execution
from ._histogram import Histogram
from ._job import Job, run_blocking
from ._program import Experiment, MeasurementCircuit, Preparation, Program
from ._row_shots import MAX_EXECUTIONS, divisors, round_part
from ._stock import RunsCircuits
from .checkpoint import CheckpointCall, Request, circuit_hash, read_checkpoint
from .compile import (
    Folding,
    Partition,
    PlacementError,
    Repetition,
    attach_partitioned,
    readout_gates,
    with_tripled_readout,
)
from .noise import (
    Calibration,
    CalibrationOrder,
    ErrorRates,
    GateNoise,
    calibration_share,
    with_calibration,
    with_each_flip,
)
