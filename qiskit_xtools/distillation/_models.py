"""The fitted states, as the user holds them."""

from __future__ import annotations

import os
from concurrent.futures import Executor
from dataclasses import asdict
from typing import Any, Literal, TypeVar

import numpy as np
from qiskit.quantum_info import DensityMatrix, Statevector

from .._utils import (
    check_count,
    check_executor,
    check_seed,
    pluralize,
    read_document,
    warn,
    write_document,
)
from .analysis import Comparison, MatrixFitter, is_complete
from .data import (
    MAX_QUBITS,
    MOST_QUBITS_MODELLED,
    PauliMeasurements,
    coerce_readout,
    missing_bases,
    records_of,
)
from .network import (
    BoltzmannMachine,
    FitRequest,
    Trainer,
    TrainingHistory,
    density_matrix,
    state_vector,
    warn_if_unfinished,
)

_FORMAT_VERSION = 1
_Model = TypeVar("_Model", bound="_NeuralState")


class _NeuralState:
    """What the two kinds of model share."""

    def __init__(
        self, machine: BoltzmannMachine, history: TrainingHistory, converged: bool, likelihood: str
    ) -> None:
        self._machine = machine
        self.history, self.converged, self.likelihood = history, converged, likelihood

    @property
    def num_qubits(self) -> int:
        """The width."""
        return self._machine.num_qubits

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a JSON file.

        Args:
            path: The file. One that exists is replaced.

        Raises:
            OSError: If it cannot be written. An earlier file is then left as it was.
        """
        content = {
            "num_hidden": self._machine.num_hidden,
            "weights": self._machine.weights.tolist(),
            "history": asdict(self.history),
            "converged": self.converged,
            "likelihood": self.likelihood,
        }
        write_document(path, self._KIND, _FORMAT_VERSION, content)

    @classmethod
    def load(cls: type[_Model], path: str | os.PathLike[str]) -> _Model:
        """Read a file that :meth:`save` wrote.

        Args:
            path: The file.

        Returns:
            The model.

        Raises:
            OSError: If the file cannot be opened.
            ValueError: If it is damaged, holds something else, or is from a later release.
        """
        return read_document(path, cls._KIND, _FORMAT_VERSION, cls._from_document)

    def __repr__(self) -> str:
        units = f"{self._machine.num_hidden} hidden"
        if self._machine.num_auxiliary:
            units += f" and {self._machine.num_auxiliary} auxiliary"
        return f"<{self._KIND}: {pluralize(self.num_qubits, 'qubit')}, {units} units>"

    _KIND = ""

    @classmethod
    def _fit(
        cls: type[_Model], data: Any, readout: Any, request: FitRequest, seed: Any, executor: Any
    ) -> _Model:
        records, rng = records_of(data), np.random.default_rng(check_seed(seed))
        options = request.resolved(records.num_qubits, records.shots)
        readout = data.readout if readout is None else readout
        calibration = None if readout is None else coerce_readout(readout, records.num_qubits)
        if calibration is not None and records.num_qubits > MOST_QUBITS_MODELLED:
            raise ValueError(
                f"A neural model takes a readout calibration on up to {MOST_QUBITS_MODELLED} "
                f"qubits; got {records.num_qubits}. NeuralDistillationEstimator.analyze takes more."
            )
        trainer = Trainer(records, options, calibration)
        if reason := missing_bases(records, is_pure=not options.num_auxiliary):
            warn(f"The bases leave the state undetermined: {reason}.")
        fitted = trainer.fit(rng, check_executor(executor))
        is_beaten = False
        if options.num_auxiliary and is_complete(records):
            is_beaten = Comparison.of(fitted, MatrixFitter(trainer.records, calibration)).is_worse
        warn_if_unfinished(fitted, is_beaten=is_beaten)
        history = TrainingHistory(fitted.losses, fitted.checks)
        return cls(fitted.machine, history, fitted.converged and not is_beaten, options.likelihood)

    @classmethod
    def _from_document(cls: type[_Model], document: Any) -> _Model:
        weights = np.array(document["weights"], dtype=float)
        machine = BoltzmannMachine(weights, check_count("num_hidden", document["num_hidden"], 0))
        is_shaped = (
            weights.ndim == 2 and not len(weights) % 2 and 0 < machine.num_qubits <= MAX_QUBITS
        )
        most_auxiliary = 0 if issubclass(cls, NeuralWavefunction) else len(weights)
        if not (is_shaped and 0 <= machine.num_auxiliary <= most_auxiliary):
            raise ValueError(f"weights of shape {weights.shape} do not fit its units")
        if not np.isfinite(weights).all():
            raise ValueError("a weight is not finite")
        history = TrainingHistory(
            **{name: tuple(values) for name, values in document["history"].items()}
        )
        return cls(machine, history, bool(document["converged"]), str(document["likelihood"]))


class NeuralWavefunction(_NeuralState):
    """A pure state: one restricted Boltzmann machine for the amplitudes, and one for the phases.

    Make one with :meth:`fit` or :meth:`load`.

    Attributes:
        history: A :class:`TrainingHistory`, with the loss after each epoch.
        converged: False if ``max_epochs`` ended the fit, or if it does not explain its own data.
        likelihood: ``"exact"`` or ``"sampled"``.

    Example:
        >>> even = {"0": 500, "1": 500}
        >>> data = PauliMeasurements.from_counts({"Z": even, "X": even, "Y": {"0": 1000}})
        >>> state = NeuralWavefunction.fit(data, seed=1).to_statevector()
        >>> print(f"{abs(state.inner([1, 1j])) ** 2 / 2:.2f}")
        1.00
    """

    _KIND = "NeuralWavefunction"

    @classmethod
    def fit(
        cls,
        data: PauliMeasurements,
        *,
        readout: Any = None,
        num_hidden: int | None = None,
        likelihood: Literal["auto", "exact", "sampled"] = "auto",
        restarts: int | None = None,
        max_epochs: int = 200,
        seed: int | np.random.Generator | None = None,
        executor: Executor | None = None,
    ) -> NeuralWavefunction:
        """Fit by maximum likelihood.

        There is a warning if the bases cannot determine the state, or if the fit does not converge
        or does not explain its data.

        Args:
            data: The shots.
            readout: A calibration, as for :meth:`NeuralDistillationEstimator.analyze`, on up to 7
                qubits. The model is then of the state before it was misread. By default the data's
                own.
            num_hidden: The hidden units of each Boltzmann machine. By default it follows the data.
            likelihood: ``"exact"`` sums a machine's norm over all states, and ``"sampled"``
                estimates it. ``"auto"`` samples past 10 qubits.
            restarts: The starts of a machine that are tried briefly. By default 4, or 1 for a large
                fit or one that starts from linear inversion.
            max_epochs: The most rounds of optimisation before the held-out shots are let in.
            seed: Makes the result repeatable.
            executor: A ``concurrent.futures.Executor`` over which to spread the restarts.

        Returns:
            The fitted model.

        Raises:
            TypeError: If an argument is of the wrong kind.
            ValueError: If the data are too wide, the model would have too many parameters, or
                ``readout`` does not fit the data.
        """
        return cls._fit(
            data,
            readout,
            FitRequest(num_hidden, 0, likelihood, restarts, max_epochs),
            seed,
            executor,
        )

    def to_statevector(self) -> Statevector:
        """Write out the state.

        Returns:
            A normalised ``Statevector``.

        Raises:
            ValueError: Past 24 qubits.
        """
        return Statevector(state_vector(self._machine))


class NeuralDensityMatrix(_NeuralState):
    """A mixed state: the machines of :class:`NeuralWavefunction`, with auxiliary units traced out.

    See Torlai and Melko, Phys. Rev. Lett. 120, 240503 (2018).

    Make one with :meth:`fit` or :meth:`load`.

    Attributes:
        history: A :class:`TrainingHistory`, with the loss after each epoch.
        converged: False if ``max_epochs`` ended the fit, if it does not explain its own data, or if
            it is worse than that of an unrestricted density matrix.
        likelihood: ``"exact"`` or ``"sampled"``.

    Example:
        >>> even = {"0": 500, "1": 500}
        >>> data = PauliMeasurements.from_counts({"Z": {"0": 900, "1": 100}, "X": even, "Y": even})
        >>> NeuralDensityMatrix.fit(data, seed=1).to_density_matrix().probabilities().round(1)
        array([0.9, 0.1])
    """

    _KIND = "NeuralDensityMatrix"

    @classmethod
    def fit(
        cls,
        data: PauliMeasurements,
        *,
        readout: Any = None,
        num_hidden: int | None = None,
        num_auxiliary: int | None = None,
        likelihood: Literal["auto", "exact", "sampled"] = "auto",
        restarts: int | None = None,
        max_epochs: int = 200,
        seed: int | np.random.Generator | None = None,
        executor: Executor | None = None,
    ) -> NeuralDensityMatrix:
        """Fit by maximum likelihood.

        There is a warning if the bases cannot determine the state, or if the fit does not converge,
        does not explain its data, or is worse than that of an unrestricted density matrix.

        Args:
            data: The shots.
            readout: A calibration, as for :meth:`NeuralDistillationEstimator.analyze`, on up to 7
                qubits. The model is then of the state before it was misread. By default the data's
                own.
            num_hidden: The hidden units of each machine. By default it follows the data.
            num_auxiliary: The auxiliary units, likewise.
            likelihood: ``"exact"`` sums the trace over all states; ``"sampled"`` estimates it,
                and builds nothing of size ``2^n``. ``"auto"`` samples past 10 qubits.
            restarts: The starts that are tried briefly. By default 4, or 1 for a large fit or
                one that starts from linear inversion.
            max_epochs: The most rounds of optimisation before the held-out shots are let in.
            seed: Makes the result repeatable.
            executor: A ``concurrent.futures.Executor`` over which to spread the restarts.

        Returns:
            The fitted model.

        Raises:
            TypeError: If an argument is of the wrong kind.
            ValueError: If the data are too wide, the model would have too many parameters, or
                ``readout`` does not fit the data.
        """
        request = FitRequest(num_hidden, num_auxiliary, likelihood, restarts, max_epochs)
        return cls._fit(data, readout, request, seed, executor)

    def to_density_matrix(self) -> DensityMatrix:
        """Write out the state.

        Returns:
            A ``DensityMatrix`` with trace 1.

        Raises:
            ValueError: Past 12 qubits.
        """
        return DensityMatrix(density_matrix(self._machine))
