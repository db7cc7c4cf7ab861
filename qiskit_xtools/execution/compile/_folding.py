"""Gate folding: each fold turns a compiled gate ``G`` into ``G G† G``, which triples its noise.

It comes after the transpiler, which would undo it. qiskit-mitigation's ``GateFoldingPass`` does not
serve: it skips ``rzz``, comes only with Runtime, and folds one fixed choice of gates for a factor
that is not odd, which is biased where gates differ in their effect.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from fractions import Fraction
from itertools import count
from typing import Any, NamedTuple

from qiskit.circuit import Gate, QuantumCircuit
from qiskit.transpiler import Target

from ._inverses import inverse_steps

# A factor with one decimal takes a multiple of 1/20 of a fold.
_MOST_VARIANTS = 20
# Its multiples spread most evenly, so each variant's extra folds are spread along the circuit.
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Folding(NamedTuple):
    """One circuit of those that together multiply the noise of every gate by ``factor``.

    Only odd factors are exact in one circuit. For any other, the variants fold different gates once
    more. Every single gate is then right on average, however few an observable depends on.
    """

    factor: float = 1.0
    variant: int = 0
    num_variants: int = 1

    @classmethod
    def variants(cls, factor: float) -> list[Folding]:
        """Return all that it takes to realise the nearest factor that can be."""
        folds = Fraction((factor - 1) / 2).limit_denominator(_MOST_VARIANTS)
        number = folds.denominator
        return [cls(float(1 + 2 * folds), variant, number) for variant in range(number)]

    def folds(self, gate: int) -> int:
        """Return how often to fold the gate of that number."""
        number = self.num_variants
        whole, extra = divmod(round((self.factor - 1) / 2 * number), number)
        return whole + ((int(gate * _GOLDEN_RATIO % 1 * number) + self.variant) % number < extra)


def folded(
    circuit: QuantumCircuit, folding: Folding, target: Target | None, *, fenced: bool
) -> QuantumCircuit:
    """Fold every gate on two or more qubits. If ``fenced``, a barrier follows each that runs."""
    numbers = count()

    def folds(_: int, width: int) -> int | None:
        return folding.folds(next(numbers)) if width > 1 else None

    return _fold(circuit, folds, target, fenced)


def folded_at(
    circuit: QuantumCircuit,
    chosen: Collection[int],
    factor: int,
    target: Target | None,
    *,
    fenced: bool,
) -> QuantumCircuit:
    """Multiply the noise of the gates at some positions by an odd factor."""
    folds = dict.fromkeys(chosen, factor // 2)
    return _fold(circuit, lambda at, _: folds.get(at), target, fenced, nested=False)


def _fold(
    circuit: QuantumCircuit,
    folds_of: Callable[[int, int], int | None],
    target: Target | None,
    fenced: bool,
    nested: bool = True,
) -> QuantumCircuit:
    """Fold each gate as its position and width say, and if ``nested`` in control flow too."""
    result = circuit.copy_empty_like()
    for position, step in enumerate(circuit.data):
        if step.is_control_flow() and nested:
            blocks = [_fold(block, folds_of, target, fenced) for block in step.operation.blocks]
            result.append(step.replace(operation=step.operation.replace_blocks(blocks)), copy=False)
            continue
        # Most gates stay as they are, and making their Python objects would take most of the time.
        is_gate = step.is_standard_gate() or isinstance(step.operation, Gate)
        if not is_gate or (folds := folds_of(position, len(step.qubits))) is None:
            result._append(step)  # Documented as public, for instructions that are known to fit.
            continue
        operation = step.operation
        forward: Any = [(operation, range(len(step.qubits)))]
        backward = inverse_steps(operation, target) if folds else []
        for part in [forward, *[backward, forward] * folds]:
            for gate, places in part:
                result.append(gate, [step.qubits[place] for place in places], copy=False)
            if fenced:
                result.barrier(step.qubits)
    return result
