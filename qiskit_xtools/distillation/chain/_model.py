"""The fitted chain, as the user holds it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import transpile
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix
from qiskit.transpiler import TranspilerError
from scipy.special import entr

from ..._circuits import Chain, coerce_state, indexed_steps
from ..._utils import (
    check_count,
    check_limit,
    check_seed,
    pluralize,
    read_document,
    write_document,
)
from ..data import PauliMeasurements, coerce_readout, shots_of
from ..network import TrainingHistory
from ._analysis import checked
from ._eigenvector import dominant
from ._fit import ChainTrainer, as_document, tensors_from
from ._order import check_order, order_of
from ._purified import Purified

_KIND, _FORMAT_VERSION = "MatrixProductDensityMatrix", 1
_MOST_QUBITS_REDUCED = 12  # The matrix then takes 270 MB.
_MOST_BOND = 256  # Of a circuit's state. Its contraction with a chain then takes about 100 MB.


class MatrixProductDensityMatrix:
    """A mixed state of any width, as a locally purified chain of tensors.

    It suits shallow circuits on a line of qubits, measured in random Pauli bases. See Torlai et
    al., Nat. Commun. 14, 2858 (2023). Make one with :meth:`fit` or :meth:`load`.

    Attributes:
        order: The qubit of each site of the chain.
        history: The loss at each size that was tried.
        converged: False if the chain was still growing, or if it does not explain its own data.
        likelihood: Always ``"exact"``.

    Example:
        >>> even = {"0": 500, "1": 500}
        >>> data = PauliMeasurements.from_counts({"Z": {"0": 900, "1": 100}, "X": even, "Y": even})
        >>> print(f"{MatrixProductDensityMatrix.fit(data, seed=1).purity():.2f}")
        0.82
    """

    likelihood = "exact"

    def __init__(
        self, tensors: np.ndarray, order: Sequence[int], history: TrainingHistory, converged: bool
    ) -> None:
        self._tensors, self._chain = tensors, Purified.of(tensors)
        self.order, self.history, self.converged = tuple(order), history, converged

    @classmethod
    def fit(
        cls,
        data: PauliMeasurements,
        *,
        order: Any = None,
        readout: Any = None,
        max_bond: int = 16,
        seed: int | np.random.Generator | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> MatrixProductDensityMatrix:
        """Fit by maximum likelihood, with sizes that grow until held-out shots gain nothing.

        There is a warning if the model does not explain its data, or they do not determine it.

        Args:
            data: The shots, best in a few hundred random bases.
            order: The qubits along the chain, or a circuit or ``CouplingMap`` on the data's qubits
                to find that from. By default they are in their own order.
            readout: A readout calibration, as for :meth:`NeuralDistillationEstimator.analyze`. By
                default the data's own, if they have one.
            max_bond: The largest bond dimension to try, up to 16.
            seed: Makes the result repeatable.
            checkpoint: A folder that keeps each finished step, so that the same fit can resume.

        Returns:
            The fitted model.

        Raises:
            TypeError: If an argument is of the wrong kind.
            ValueError: If ``order`` or ``readout`` does not fit the data.
        """
        shots, rng = shots_of(data), np.random.default_rng(check_seed(seed))
        sites = order_of(check_order(order, shots.num_qubits), range(shots.num_qubits))
        readout = data.readout if readout is None else readout
        calibration = None if readout is None else coerce_readout(readout, shots.num_qubits)
        trainer = ChainTrainer(
            shots, sites, calibration, None if checkpoint is None else Path(checkpoint)
        )
        fitted = trainer.fit(rng, check_count("max_bond", max_bond))
        history = TrainingHistory(tuple(fitted.losses), tuple(fitted.checks))
        _, doubt = checked(trainer, fitted, chain := Purified.of(fitted.tensors), dominant(chain))
        return cls(fitted.tensors, sites, history, fitted.is_settled and not doubt)

    @property
    def num_qubits(self) -> int:
        """The width."""
        return len(self.order)

    def reduced_state(self, qubits: int | Iterable[int]) -> DensityMatrix:
        """Trace out all but some qubits.

        Args:
            qubits: Up to 12 to keep. The first of them is the result's qubit 0.

        Returns:
            Their ``DensityMatrix``.

        Raises:
            ValueError: If there are none or too many, or one is repeated or out of range.
        """
        listed = qubits if isinstance(qubits, Iterable) else [qubits]
        chosen = [check_count("a qubit", qubit, 0) for qubit in listed]
        if not chosen or len(set(chosen)) < len(chosen) or max(chosen) >= self.num_qubits:
            raise ValueError(f"qubits must be distinct numbers below {self.num_qubits}: {chosen}.")
        check_limit("qubits in a density matrix", len(chosen), _MOST_QUBITS_REDUCED, "Take fewer.")
        return DensityMatrix(self._chain.reduced(list(map(self.order.index, chosen))))

    def to_density_matrix(self) -> DensityMatrix:
        """Write out the whole state.

        Returns:
            A ``DensityMatrix``.

        Raises:
            ValueError: Past 12 qubits.
        """
        return self.reduced_state(range(self.num_qubits))

    def purity(self) -> float:
        """Work out how pure the state is.

        Returns:
            ``tr(rho^2)``, which is 1 for a pure state.
        """
        return float(np.exp(self._chain.log_purity))

    def entanglement_profile(self) -> np.ndarray:
        """Work out the entanglement of the state's dominant eigenvector.

        Returns:
            Its entropy in bits, across each cut of ``order``.
        """
        weights = dominant(self._chain).weights[1:]
        return np.array([entr(each).sum() / np.log(2) for each in weights])

    def fidelity(self, state: Any) -> float:
        """Compare the model with a pure state.

        Args:
            state: A shallow circuit with only gates and no parameters, or a vector or matrix
                product state that :func:`fit_mps` takes.

        Returns:
            ``<state|rho|state>``.

        Raises:
            TypeError: If it is none of those.
            ValueError: If it has another width, or the circuit is too deep or holds anything else.
        """
        if isinstance(state, QuantumCircuit):
            return self._chain.fidelity(self._simulated(state))
        return self._chain.fidelity(coerce_state(state, self.order))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a JSON file.

        Args:
            path: The file. One that exists is replaced.

        Raises:
            OSError: If it cannot be written. An earlier file is then left as it was.
        """
        fields = {"order": self.order, "history": asdict(self.history), "converged": self.converged}
        content = as_document(self._tensors) | fields
        write_document(path, _KIND, _FORMAT_VERSION, content, checksummed=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> MatrixProductDensityMatrix:
        """Read a file that :meth:`save` wrote.

        Args:
            path: The file.

        Returns:
            The model.

        Raises:
            OSError: If the file cannot be opened.
            ValueError: If it is damaged, holds something else, or is from a later release.
        """

        def build(document: Any) -> MatrixProductDensityMatrix:
            tensors, losses = tensors_from(document), document["history"].items()
            history = TrainingHistory(**{name: tuple(values) for name, values in losses})
            order = order_of(document["order"], range(len(tensors)))
            return cls(tensors, order, history, bool(document["converged"]))

        return read_document(path, _KIND, _FORMAT_VERSION, build, checksummed=True)

    def __repr__(self) -> str:
        _, bond, _, rank, _ = self._tensors.shape
        return f"<{_KIND}: {pluralize(self.num_qubits, 'qubit')}, bond {bond}, purification {rank}>"

    def _simulated(self, circuit: QuantumCircuit) -> list[np.ndarray]:
        if circuit.num_qubits != self.num_qubits or circuit.num_parameters:
            raise ValueError(f"The circuit must have {self.num_qubits} qubits, and no parameters.")
        try:
            plain = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
        except TranspilerError:
            plain = circuit
        if plain.count_ops().keys() - {"u", "cx", "barrier", "delay"}:
            raise ValueError("The circuit must hold only gates: no noise, reset or measurement.")
        gates = [(s.matrix, on) for s, on in indexed_steps(plain) if s.name in ("u", "cx")]
        if (chain := Chain.of_gates(gates, self.order, _MOST_BOND, 1e-6, keeps_order=True)) is None:
            raise ValueError(
                f"The circuit is too deep: its state needs a bond of over {_MOST_BOND}."
            )
        return chain.tensors
