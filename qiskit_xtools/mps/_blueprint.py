"""The staircase as a circuit that can be resized. Only this module needs ``BlueprintCircuit``."""

from __future__ import annotations

import inspect
from dataclasses import replace
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import BlueprintCircuit

from .._circuits import fingerprint
from .._utils import warn
from .ansatz import DEFAULT_ONES, Staircase


def _option(name: str) -> Any:
    def get(self: MPSAnsatz) -> Any:
        value = getattr(self._staircase, name)
        return value.copy() if isinstance(value, QuantumCircuit) else value

    def put(self: MPSAnsatz, value: Any) -> None:
        staircase = replace(self._staircase, **{name: value})
        if self.num_qubits:
            self._configure(self.num_qubits, staircase)
        self._staircase = staircase

    return property(get, put, doc=f"See ``{name}`` in :func:`mps_ansatz`. Setting it rebuilds.")


class MPSAnsatz(BlueprintCircuit):
    """The circuit of :func:`mps_ansatz`, whose width and options can be set later.

    It is built as soon as it has a width, so it behaves as any other circuit does. Changing an
    option builds it anew, with a warning if that drops bound values or added instructions.

    Args:
        num_qubits: The length of the chain, or ``None`` to set it later.
        bond_dimension: A power of two, ``2^k``.
        block: ``"real"``, ``"complex"``, ``"conserving"``, a circuit on ``k + 1`` qubits, or
            another block of :func:`mps_ansatz`.
        periodic: Go on round the ring, with ``k`` more blocks.
        tied: Give all blocks the same parameters.
        from_centre: Grow two staircases outward, which about halves the depth.
        initial_state: What the blocks act on: a circuit, or 0s and 1s with qubit 0 rightmost. By
            default all 0s or, for conserving blocks, a 1 on every even qubit.
        parameter_prefix: The name of the parameter vector.
        name: The name of the circuit.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If ``bond_dimension`` is no power of two, the block or the initial state does
            not fit the chain, both ``periodic`` and ``from_centre`` are set, or the circuit would
            be too large.

    Example:
        >>> ansatz = MPSAnsatz(bond_dimension=2)
        >>> ansatz.num_qubits = 5
        >>> ansatz.num_parameters
        24
    """

    _is_built: bool
    _as_built: bytes

    def __init__(
        self,
        num_qubits: int | None = None,
        bond_dimension: int = 4,
        *,
        block: str | QuantumCircuit = "real",
        periodic: bool = False,
        tied: bool = False,
        from_centre: bool = False,
        initial_state: str | QuantumCircuit | None = None,
        parameter_prefix: str = "θ",
        name: str = "MPSAnsatz",
    ) -> None:
        # Past the deprecation wrapper: a warnings filter would not be thread-safe.
        inspect.unwrap(BlueprintCircuit.__init__)(self, name=name)
        options = periodic, tied, parameter_prefix, from_centre, initial_state
        self._staircase = Staircase(bond_dimension, block, *options)
        if num_qubits is not None:
            self._configure(num_qubits, self._staircase)

    def __repr__(self) -> str:
        return f"<MPSAnsatz: {self.num_qubits} qubits, bond dimension {self.bond_dimension}>"

    bond_dimension = _option("bond_dimension")
    block = _option("block")
    periodic = _option("periodic")
    tied = _option("tied")
    parameter_prefix = _option("parameter_prefix")
    from_centre = _option("from_centre")
    initial_state = _option("initial_state")

    @property
    def num_qubits(self) -> int:
        """The length of the chain, or 0 until it is set."""
        return super().num_qubits

    @num_qubits.setter
    def num_qubits(self, num_qubits: int) -> None:
        if not self._is_built or num_qubits != self.num_qubits:
            self._configure(num_qubits, self._staircase)

    def _configure(self, num_qubits: int, staircase: Staircase) -> None:
        built = staircase.circuit(num_qubits)  # First, so that a refusal changes nothing.
        if self._is_built and fingerprint(self) != self._as_built:
            warn(
                "Changing an MPSAnsatz builds it anew, without the values bound to it or the "
                "instructions added to it. Set its width and options first."
            )
        self._staircase = staircase
        self._data = built._data  # As the base class does; this also drops classical registers.
        kept = {key: value for key, value in self.metadata.items() if key != DEFAULT_ONES}
        self.metadata: dict[str, Any] = kept | built.metadata
        self._is_built = True
        self._as_built = fingerprint(self)

    def _check_configuration(self, raise_on_failure: bool = True) -> bool:
        if raise_on_failure and not self.num_qubits:
            raise ValueError("The MPSAnsatz has no width yet. Set its num_qubits.")
        return bool(self.num_qubits)

    def _build(self) -> None:
        if not self._is_built:
            self._check_configuration()
            self._configure(self.num_qubits, self._staircase)
