"""The only code that compiles circuits or calls a sampler: experiments in, histograms out."""

from ._calibration import Calibration, calibration_share, with_calibration
from ._call import Call
from ._dispatcher import Dispatcher
from ._errors import DeviceErrors, GateNoise
from ._factors import Angles, Factor, factors
from ._failure import SamplerJobError
from ._fingerprint import fingerprint
from ._histogram import Histogram
from ._job import Job, run_here
from ._program import Experiment, Preparation, Program, Readout
from ._regions import Part, PlacementError, linked_groups
from ._runner import Runner
from ._statevector import apply_matrix
from ._steps import Run, Steps
from ._targets import WidthError, used_qubits
from ._unroll import commutes_within, definition_of, evolution_generator, is_gate, leaves

__all__ = [
    "Angles",
    "Calibration",
    "Call",
    "DeviceErrors",
    "Dispatcher",
    "Experiment",
    "Factor",
    "GateNoise",
    "Histogram",
    "Job",
    "Part",
    "PlacementError",
    "Preparation",
    "Program",
    "Readout",
    "Run",
    "Runner",
    "SamplerJobError",
    "Steps",
    "WidthError",
    "apply_matrix",
    "calibration_share",
    "commutes_within",
    "definition_of",
    "evolution_generator",
    "factors",
    "fingerprint",
    "is_gate",
    "leaves",
    "linked_groups",
    "run_here",
    "used_qubits",
    "with_calibration",
]
