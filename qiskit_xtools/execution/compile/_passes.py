"""Running pass managers: with a backend's own plugins, and without harm to labelled gates."""

from __future__ import annotations

import threading
from collections.abc import Collection, Mapping
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

from qiskit.circuit import Barrier, Gate, QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager, Target, TranspilerError, generate_preset_pass_manager
from qiskit.transpiler.passes import UnitarySynthesis

from .._program import Rewrite

# A pass manager keeps state while it runs, and jobs on several threads may share one.
_COMPILING = threading.Lock()
# What Qiskit builds a matrix from. Those with an angle come first, since fewer of them may do.
_ENTANGLERS = ("rzz", "rxx", "ryy", "rzx", "cx", "cz", "ecr", "iswap")


def run_transpiler(transpiler: Any, circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the compiled circuit, or raise a ``ValueError``."""
    try:
        with _COMPILING:
            return transpiler.run(circuit)
    except (TranspilerError, TypeError) as error:
        fix = " Some gates compile only once their parameters are bound." * bool(circuit.parameters)
        raise ValueError(f"The circuit cannot be compiled for the target: {error}{fix}") from error


def with_options(transpiler: Any, options: Mapping[str, Any] | None) -> Any:
    """Return a transpiler whose ``run`` is always given some keyword arguments."""
    if not isinstance(options, Mapping | None):
        raise TypeError(f"transpiler_options must be a dict; got {type(options).__name__}.")
    if options and transpiler is None:
        raise ValueError("transpiler_options are arguments of transpiler.run: pass a transpiler.")
    if options and hasattr(transpiler, "run"):
        return SimpleNamespace(run=partial(transpiler.run, **options))
    return transpiler


def repeatable_synthesis(target: Target) -> PassManager | None:
    """Return a stage that builds matrices from one kind of two-qubit gate, if there is a choice.

    Qiskit breaks a tie between kinds at random, whatever its seed. A resumed call would then ask
    for other circuits than it has paid for.
    """
    offered = [name for name in _ENTANGLERS if name in target]
    if len(offered) < 2 or "unitary" in target:
        return None
    return PassManager([UnitarySynthesis(["rz", "ry", offered[0]])])


def translation_plugin(backend: Any) -> str | None:
    """Return the name of a backend's own way into its gates, if it has one."""
    return getattr(backend, "get_translation_stage_plugin", lambda: None)()


def scheduling_stage(backend: Any) -> Rewrite | None:
    """Return a backend's own last stage, if it has one.

    AQT brings its angles into range there. So it needs bound values, and must follow any folding.
    """
    if getattr(backend, "get_scheduling_stage_plugin", lambda: None)() is None:
        return None
    return partial(run_transpiler, generate_preset_pass_manager(0, backend).scheduling)


def keeping_labels(
    labels: Collection[str], rewrite: Rewrite, circuit: QuantumCircuit
) -> QuantumCircuit:
    """Rewrite all of a circuit but the gates with some labels, which hide behind barriers.

    An Aer noise model may tie noise to a label. Compiling would drop that label, or copy it to
    every gate that replaces the one that had it.
    """
    masked, hidden = hiding_labels(labels, circuit)
    result = rewrite(masked)
    if result is masked:
        return circuit
    for position, step in enumerate(result.data if hidden else ()):
        if step.label in hidden:
            result.data[position] = step.replace(operation=hidden[step.label])
    return result


def hiding_labels(
    labels: Collection[str], circuit: QuantumCircuit
) -> tuple[QuantumCircuit, dict[str, Gate]]:
    """Return the circuit with barriers for those gates, and the gate behind each one's label."""
    masked, hidden = circuit, {}
    for position, step in enumerate(circuit.data if labels else ()):
        if step.label in labels and (gate := _for_aer(step.operation)) is not None:
            masked = circuit.copy() if masked is circuit else masked
            hidden[mask := f"hidden gate {position}"] = gate
            masked.data[position] = step.replace(operation=Barrier(gate.num_qubits, label=mask))
    return masked, hidden


def _for_aer(operation: Any) -> Gate | None:
    """Return a labelled gate as one that Aer runs whole, if it can be."""
    if not isinstance(operation, Gate):
        return None
    if operation.name in _aer_gates():
        return operation
    if operation.is_parameterized():
        return None
    return UnitaryGate(Operator(operation), label=operation.label)


@cache
def _aer_gates() -> set[str]:
    from qiskit_aer import AerSimulator

    return set(AerSimulator(method="density_matrix").operation_names)
