"""The only code that compiles circuits or calls a sampler: experiments in, histograms out.

A family holds an ``ExecutionContext``, compiles with its ``Device``, and runs the rounds of each
call through an ``Execution``. The sub-packages meet only in the data classes of ``_program``.
"""

from ._context import ExecutionContext
from ._device import Device
from ._execution import Execution, SamplerJobError
from ._histogram import Histogram
from ._job import Job, run_blocking
from ._program import Experiment, MeasurementCircuit, Preparation, Program
from .checkpoint import CheckpointCall, Request, circuit_hash, read_checkpoint
from .compile import Partition, PlacementError, Repetition, attach_partitioned
from .noise import (
    Calibration,
    CalibrationOrder,
    ErrorRates,
    GateNoise,
    calibration_share,
    with_calibration,
)
