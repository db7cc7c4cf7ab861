"""The counts in what qiskit-experiments' state tomography returns. That package is not imported."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

Counts = dict[str, dict[str, int]]


def read_experiment(data: Any) -> tuple[Counts, Counts | None]:
    """Return the counts of each basis and, if it was calibrated, of each prepared state."""
    if not hasattr(data, "block_for_results"):
        raise TypeError(
            f"data must be the ExperimentData that StateTomography.run returns; got a "
            f"{type(data).__name__}."
        )
    # The records number their bases, and only the experiment knows what the numbers mean.
    basis = getattr(data.experiment, "_meas_circ_basis", None)
    if basis is not None and basis.name != "PauliMeasurementBasis":
        raise ValueError(f"The experiment must measure in Pauli bases, not in {basis.name}.")
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    prepared: dict[str, Counter[str]] = defaultdict(Counter)
    for record in data.block_for_results().data():
        notes = record.get("metadata") or {}
        is_mitigated = notes.get("experiment_type") == "MitigatedStateTomography"
        notes = notes["composite_metadata"][0] if is_mitigated else notes
        if is_mitigated and "state_label" in notes:
            # The calibration covers all of the circuit's qubits, measured or not.
            own = data.metadata["component_metadata"][1]
            bits = [list(own["physical_qubits"]).index(qubit) for qubit in own["m_qubits"]]
            prepared[_picked(notes["state_label"], bits)] += _marginal(record["counts"], bits)
        elif "m_idx" not in notes or "p_idx" in notes or notes.get("cond_clbits"):
            raise ValueError(
                "The experiment must be a StateTomography or MitigatedStateTomography, without "
                "conditional_circuit_clbits. Of a batch or a parallel one, pass one child_data."
            )
        else:
            label = "".join("ZXY"[index] for index in reversed(notes["m_idx"]))
            counts[label] += _marginal(record["counts"], notes["clbits"])
    if not counts:
        raise ValueError("The experiment holds no counts. See whether its jobs failed.")
    readout = {state: dict(seen) for state, seen in prepared.items()}
    return {label: dict(seen) for label, seen in counts.items()}, readout or None


def _marginal(counts: Mapping[str, int], bits: Sequence[int]) -> Counter[str]:
    kept: Counter[str] = Counter()
    for outcome, count in counts.items():
        kept[_picked(outcome, bits)] += count
    return kept


def _picked(outcome: str, bits: Sequence[int]) -> str:
    number = int(outcome.replace(" ", ""), 16 if outcome.startswith("0x") else 2)
    return "".join(str(number >> bit & 1) for bit in reversed(bits))
