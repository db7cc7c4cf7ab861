"""What Runtime's Sampler cannot combine. It would fail in terms of its internals."""

from __future__ import annotations

from typing import Any

from qiskit.circuit import QuantumCircuit


def check_options(options: Any, *, reuses_qubits: bool) -> None:
    """Refuse options under which no circuit can run."""
    if (kind := options.execution.meas_type) in ("kerneled", "avg_kerneled"):
        raise ValueError(
            f"execution.meas_type={kind!r} returns analogue signals, and estimates need bits. Set "
            "it to 'classified'."
        )
    if reuses_qubits and options.twirling.enable_measure is True:
        raise ValueError(
            "Runtime cannot twirl the measurements of qubits that are reset and reused. Set "
            "twirling.enable_measure=False, or reuse_qubits=False."
        )


def check_together(circuit: QuantumCircuit, options: Any) -> None:
    """Refuse a circuit that cannot run under the options."""
    twirling, names = options.twirling, circuit.count_ops()
    gates, measures = twirling.enable_gates is True, twirling.enable_measure is True
    if "box" in names:
        raise ValueError(
            "Runtime's Sampler takes no circuit with a box. Put its gates in its place."
        )
    if circuit.has_control_flow_op():
        if gates or measures:
            raise ValueError(
                "Runtime cannot twirl a circuit with control flow, such as if_test. Set "
                "twirling.enable_gates=False and twirling.enable_measure=False. Level 2 then "
                "still extrapolates."
            )
        if options.dynamical_decoupling.enable is True:
            raise ValueError(
                "Runtime cannot add dynamical decoupling to a circuit with control flow. Set "
                "dynamical_decoupling.enable=False."
            )
    if gates and "rzz" in names and not str(getattr(twirling, "group", "")).startswith("local"):
        raise ValueError(
            "Runtime cannot twirl rzz gates with all Paulis. Set twirling.group='local_pauli'."
        )
    if measures and _goes_on_after_measuring(circuit) and ("reset" in names or not gates):
        raise ValueError(
            "Runtime cannot twirl the measurements in the middle of this circuit. Set "
            "twirling.enable_measure=False."
        )


def _goes_on_after_measuring(circuit: QuantumCircuit) -> bool:
    measured: set[Any] = set()
    for step in circuit.data:
        if not step.is_directive() and not measured.isdisjoint(step.qubits):
            return True
        if step.name == "measure":
            measured.update(step.qubits)
    return False
