"""The only code that compiles circuits or calls a sampler: experiments in, histograms out."""

from ._fingerprint import fingerprint
from ._histogram import Histogram
from ._job import start_job
from ._program import Experiment, Preparation, Program, Readout
from ._runner import Runner
from ._steps import Run, Steps
from ._unroll import is_gate, leaves

__all__ = [
    "Experiment",
    "Histogram",
    "Preparation",
    "Program",
    "Readout",
    "Run",
    "Runner",
    "Steps",
    "fingerprint",
    "is_gate",
    "leaves",
    "start_job",
]
