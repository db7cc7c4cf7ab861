"""Qiskit extensions that get more out of noisy quantum hardware.

The names exported here are the whole public interface; the subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._circuits import WidthError
    from ._estimate import Estimate
    from ._utils import EvolutionFailed
    from .amplitude import (
        OrthogonalizedAmplitudeEstimation,
        OrthogonalizedAmplitudeEstimationResult,
        amplitude_cramer_rao_bound,
        analyze_amplitude_counts,
    )
    from .distillation import (
        MatrixProductDensityMatrix,
        NeuralDensityMatrix,
        NeuralDistillationEstimator,
        NeuralWavefunction,
        PauliMeasurements,
        TrainingHistory,
    )
    from .execution import CheckpointCall, ReplyError, SamplerJobError, Service, read_checkpoint
    from .extrapolation import ExtrapolationResult, extrapolate
    from .fidelity import (
        CutFidelityEstimator,
        CutFidelityPlan,
        CutFidelityResult,
        EntanglementCertificate,
    )
    from .mps import (
        MPSEstimator,
        MPSFitResult,
        MPSTrainingResult,
        brickwork_ansatz,
        circuit_to_mps,
        fit_mps,
        hardware_efficient_ansatz,
        mps_ansatz,
        schwinger_variational_ansatz,
        train_mps,
    )
    from .mps._blueprint import MPSAnsatz
    from .mps._gradient import MPSGradient
    from .operators import (
        BandedOperator,
        MatrixOperator,
        number_operator,
        read_pauli_sum,
        schwinger_hamiltonian,
        schwinger_observables,
    )
    from .transpiler import QubitReuse
    from .visualization import (
        plot_contrast,
        plot_estimates,
        plot_extrapolation,
        plot_fidelities,
        plot_likelihood,
        plot_training,
    )
    from .xbm import XBMEstimator, XBMForecast, XBMPlan, XBMSetting, XBMShadow, transition_element

__version__ = "0.2.0"

__all__ = [
    "BandedOperator",
    "CheckpointCall",
    "CutFidelityEstimator",
    "CutFidelityPlan",
    "CutFidelityResult",
    "EntanglementCertificate",
    "Estimate",
    "EvolutionFailed",
    "ExtrapolationResult",
    "MPSAnsatz",
    "MPSEstimator",
    "MPSFitResult",
    "MPSGradient",
    "MPSTrainingResult",
    "MatrixOperator",
    "MatrixProductDensityMatrix",
    "NeuralDensityMatrix",
    "NeuralDistillationEstimator",
    "NeuralWavefunction",
    "OrthogonalizedAmplitudeEstimation",
    "OrthogonalizedAmplitudeEstimationResult",
    "PauliMeasurements",
    "QubitReuse",
    "ReplyError",
    "SamplerJobError",
    "Service",
    "TrainingHistory",
    "WidthError",
    "XBMEstimator",
    "XBMForecast",
    "XBMPlan",
    "XBMSetting",
    "XBMShadow",
    "amplitude_cramer_rao_bound",
    "analyze_amplitude_counts",
    "brickwork_ansatz",
    "circuit_to_mps",
    "extrapolate",
    "fit_mps",
    "hardware_efficient_ansatz",
    "mps_ansatz",
    "number_operator",
    "plot_contrast",
    "plot_estimates",
    "plot_extrapolation",
    "plot_fidelities",
    "plot_likelihood",
    "plot_training",
    "read_checkpoint",
    "read_pauli_sum",
    "schwinger_hamiltonian",
    "schwinger_observables",
    "schwinger_variational_ansatz",
    "train_mps",
    "transition_element",
]

# Each loads on first use, so that no program waits for a family or library that it never needs.
_HOMES = {
    "._circuits": "WidthError",
    "._estimate": "Estimate",
    "._utils": "EvolutionFailed",
    ".amplitude": "OrthogonalizedAmplitudeEstimation OrthogonalizedAmplitudeEstimationResult "
    "amplitude_cramer_rao_bound analyze_amplitude_counts",
    ".distillation": "NeuralDensityMatrix NeuralDistillationEstimator NeuralWavefunction "
    "MatrixProductDensityMatrix PauliMeasurements TrainingHistory",
    ".execution": "CheckpointCall ReplyError SamplerJobError Service read_checkpoint",
    ".extrapolation": "ExtrapolationResult extrapolate",
    ".fidelity": "CutFidelityEstimator CutFidelityPlan CutFidelityResult EntanglementCertificate",
    ".mps": "MPSEstimator MPSFitResult MPSTrainingResult fit_mps hardware_efficient_ansatz "
    "brickwork_ansatz circuit_to_mps mps_ansatz schwinger_variational_ansatz train_mps",
    ".mps._blueprint": "MPSAnsatz",
    ".mps._gradient": "MPSGradient",
    ".operators": "BandedOperator MatrixOperator number_operator schwinger_hamiltonian "
    "schwinger_observables read_pauli_sum",
    ".transpiler": "QubitReuse",
    ".visualization": "plot_contrast plot_estimates plot_extrapolation plot_fidelities "
    "plot_likelihood plot_training",
    ".xbm": "XBMEstimator XBMForecast XBMPlan XBMSetting XBMShadow transition_element",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
