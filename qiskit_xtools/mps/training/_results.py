"""What training and fitting give back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..._utils import check_real

# A ground energy of 0 has no relative error, so the absolute one stands in. The threshold was
# chosen by hand, above the rounding of a sum of terms of size 1.
_ROUNDING = 1e-12
_Kind = TypeVar("_Kind", bound=type)


def _patchable(kind: _Kind) -> _Kind:
    """Freeze only the fields, as in a subclass, so that ``mock.patch`` can replace a method."""

    def guarded(name: str) -> Callable[..., None]:
        frozen, plain = getattr(kind, name), getattr(object, name)
        fields = kind.__annotations__
        return lambda self, key, *value: (frozen if key in fields else plain)(self, key, *value)

    for name in ("__setattr__", "__delattr__"):
        setattr(kind, name, guarded(name))
    return kind


@_patchable
@dataclass(frozen=True, eq=False)
class MPSTrainingResult:
    """What :func:`train_mps` found.

    Attributes:
        energy: The exact mean of the Hamiltonian at ``parameters``.
        parameters: The values, in the order of ``ansatz.parameters``.
        circuit: The ansatz with those values bound.
        history: The energy at the start and after each iteration, of the best start.
        converged: False if ``max_iterations`` ended that start.
    """

    energy: float
    parameters: np.ndarray = field(repr=False)
    circuit: QuantumCircuit = field(repr=False)
    history: np.ndarray = field(repr=False)
    converged: bool
    _shallower: Mapping[int, float] = field(default_factory=dict, repr=False)
    _ground_energy: Callable[[], float] | None = field(default=None, repr=False)

    @cached_property
    def errors(self) -> dict[int, float]:
        """The relative error of the energy by two-qubit depth; for a brick wall, after each layer.

        The first use finds the ground energy: exactly for a small Hamiltonian, and otherwise by
        DMRG, with a warning if that does not converge. If ``initial_state`` chose a number of 1s
        that is conserved, or the model is Schwinger's, only states with that number count.
        """
        energies = {**self._shallower, _depth(self.circuit): self.energy}
        lowest = min(*energies.values(), self._ground_energy() if self._ground_energy else np.inf)
        unit = abs(lowest) if abs(lowest) > _ROUNDING else 1
        return {depth: (energy - lowest) / unit for depth, energy in energies.items()}

    def depth_for(self, error: float) -> int | None:
        """Find the two-qubit depth that an error needs.

        Args:
            error: The most that is acceptable, as :attr:`errors` measures it.

        Returns:
            The least depth in :attr:`errors` that is that good, or ``None`` if none is.
        """
        return _least_depth(self.errors, error)


@_patchable
@dataclass(frozen=True, eq=False)
class MPSFitResult:
    """What :func:`fit_mps` found.

    Attributes:
        fidelity: The squared overlap of ``circuit`` with the normalised state.
        parameters: The values, in the order of ``ansatz.parameters``.
        circuit: The ansatz with those values bound.
        history: The fidelity at the start and after each iteration, of the best start.
        converged: False if ``max_iterations`` ended that start.
    """

    fidelity: float
    parameters: np.ndarray = field(repr=False)
    circuit: QuantumCircuit = field(repr=False)
    history: np.ndarray = field(repr=False)
    converged: bool
    _shallower: Mapping[int, float] = field(default_factory=dict, repr=False)

    @cached_property
    def errors(self) -> dict[int, float]:
        """One less the fidelity, by two-qubit depth; for a brick wall, after each layer."""
        fidelities = {**self._shallower, _depth(self.circuit): self.fidelity}
        return {depth: 1 - fidelity for depth, fidelity in fidelities.items()}

    def depth_for(self, error: float) -> int | None:
        """Find the two-qubit depth that an error needs.

        Args:
            error: The most that is acceptable, as :attr:`errors` measures it.

        Returns:
            The least depth in :attr:`errors` that is that good, or ``None`` if none is.
        """
        return _least_depth(self.errors, error)


def _depth(circuit: QuantumCircuit) -> int:
    return circuit.depth(lambda step: len(step.qubits) > 1 and not step.is_directive())


def _least_depth(errors: Mapping[int, float], wanted: float) -> int | None:
    wanted = check_real("error", wanted)
    return min((depth for depth, error in errors.items() if error <= wanted), default=None)
