"""FROZEN: all that format-1 checkpoints need, and the hash of the circuit in a format-1 shadow.

Format 1 has no results and no circuits: only counts, and a hash of each request and each round.
So its calls are worked through again as ``Format1`` says, and these hashes prove that the counts
are the right ones. They are taken over ``repr``, of classes that are recreated here by name.
"""

from __future__ import annotations

import hashlib
import pickle
import re
import uuid
from collections import namedtuple
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from numbers import Number
from typing import Any

import numpy as np
from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    ClassicalRegister,
    Delay,
    ForLoopOp,
    IfElseOp,
    Measure,
    QuantumCircuit,
    Reset,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.classical import expr
from qiskit.circuit.library import (
    DiagonalGate,
    HamiltonianGate,
    Initialize,
    PauliEvolutionGate,
    StatePreparation,
    UnitaryGate,
)
from qiskit.quantum_info import PauliLindbladMap

from ..._circuits import available_definition, comes_from
from .._program import Experiment, MeasurementCircuit, Preparation
from .._service import IDEAL, Service
from ._request import Release, Request, noise_terms

# Where the release that wrote format 1 chose otherwise than today's.
_CHOICES: dict[str, dict[str, Any]] = {
    "compiling": {"weighs_errors": False, "translation": None, "noisy_labels": frozenset()},
    "estimator": {"shares_terms": False, "cnot_bias_left": 0.3, "unseen_flips": 16},
    "shadow": {"mitigates_unasked": False, "measures_both_parts": False},
    "fidelity": {
        "is_noisy": False,
        "weighs_readout": False,
        "truncates": False,
        "auto_methods": ("schmidt", "hadamard"),
    },
    "distillation": {"is_checked": False, "model": "published"},
    "amplitude": {"is_format1": True},
}

_GIVEN_BY_NUMBERS = (DiagonalGate, Initialize, StatePreparation, UnitaryGate)
_MADE_UP_NAME = re.compile(r"circuit-\d+(-\d+)?")
Setting = namedtuple("Setting", "blocks imaginary")
Recipe = namedtuple("Recipe", "method copies resamples request")
FitRequest = namedtuple("FitRequest", "num_hidden num_auxiliary likelihood restarts max_epochs")


def upgraded(record: dict[str, Any]) -> dict[str, Any]:
    """Give a record the names of format 2."""
    if record["event"] == "call":
        return {**record, "request": None, "request_hash": record["request"]}
    if record["event"] == "calibration":
        wires = [[wire, since, [*sums, [0, 0]]] for wire, since, sums in record["wires"]]
        return {**record, "event": "inherited", "memory": {"wires": wires, "wait": 0.0}}
    return {**record, "event": "counts"} if record["event"] == "result" else record


def request_hash(request: Request) -> str:
    """Hash a call."""
    options, derived, first = request.options, request.derived, next(iter(request.inputs), {})

    def chosen(names: str) -> tuple[Any, ...]:
        return tuple(options[name] for name in names.split())

    parts: tuple[Any, ...]
    if request.method == "XBMEstimator.run":
        is_narrow = options["reuse_qubits"] and options["grouping"] == "auto"
        choices = (
            "narrow" if is_narrow else options["grouping"],
            options["allocation"] == "adaptive",
        )
        parts = "xbm", chosen("default_shots max_shots") + choices, derived["mitigates"]
        parts += tuple(map(_pub_hash, request.inputs))
    elif request.method == "NeuralDistillationEstimator.run":
        fit = FitRequest(*chosen("num_hidden num_auxiliary likelihood restarts max_epochs"))
        recipe = Recipe._make((*chosen("method copies resamples"), fit))
        parts = "neural", (recipe, *chosen("default_shots max_shots max_non_z_sites"))
        parts += derived["mitigates"], *map(_pub_hash, request.inputs)
    elif request.method.startswith("CutFidelityEstimator"):
        parts = (("fidelity", chosen("method partition"), derived["mitigates"], derived["shots"]),)
        parts += tuple(
            (
                circuit_hash(p["prepared"]),
                p["values"].tolist(),
                circuit_hash(p["ideal"]),
                p["places"],
            )
            for p in request.inputs
        )
    elif request.method == "XBMShadow.collect":
        wanted = [sorted(Setting(*setting) for setting in group) for group in derived["settings"]]
        state = circuit_hash(first["circuit"]).hex()
        parts = "shadow", state, options["shots"], derived["qubits"], wanted
    else:
        goal = chosen("epsilon_target max_shots max_depth alpha method")
        parts = "amplitude", *chosen("evaluation_schedule shots"), goal, derived["flag"]
        parts += tuple((name, circuit_hash(step)) for name, step in derived["steps"].items())
    return repr_digest(*parts).hex()


def is_other_round(
    records: list[Any], experiments: Sequence[Experiment], jobs: Sequence[Any]
) -> bool:
    """Tell whether records in format 1 are of other experiments, or another division into jobs."""
    if not (hashes := {record["circuits"] for record in records if "circuits" in record}):
        return False
    preparation_hash, readout_hash = cache(_preparation_hash), cache(_readout_hash)
    described = (
        (
            (preparation_hash(row.program.preparation), readout_hash(row.program.readout)),
            row.program.measured_wires,
            row.values.tolist(),
            int(row.shots),
        )
        for row in experiments
    )
    return hashes != {repr_digest(*described, [job.members for job in jobs]).hex()}


def option_text(value: Any) -> str:
    """Describe an option of the sampler."""
    if value is None or isinstance(value, str | Number | np.bool):
        return str(value)
    parts = []
    if isinstance(value, Mapping):
        parts = sorted(f"{key}: {option_text(item)}" for key, item in value.items())
    elif isinstance(value, list | tuple | np.ndarray):
        parts = list(map(option_text, value))
    elif isinstance(value, PauliLindbladMap):
        parts = [option_text(value.to_sparse_list())]
    elif isinstance(value, CircuitInstruction) and value.is_control_flow():
        parts = [circuit_hash(block).hex() for block in value.operation.blocks]
    elif comes_from(value, "qiskit_aer.noise.noise_model"):
        parts = [repr_digest(noise_terms(value)).hex()]
    return f"{type(value).__name__} {repr_digest(*parts).hex()[:8]}"


def repr_digest(*parts: Any) -> bytes:
    """Hash arrays and bytes by their content, and anything else by its ``repr``."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(repr((part.dtype.str, part.shape)).encode() + part.tobytes())
        else:
            is_bytes = isinstance(part, bytes)
            hasher.update(b"%d:%b" % (len(part), part) if is_bytes else repr(part).encode())
        hasher.update(b"\0")
    return hasher.digest()


class Format1(Release):
    """The release that wrote format 1."""

    digest, describe_option = staticmethod(repr_digest), staticmethod(option_text)
    stores_results = False  # A call that only replays adds nothing, so the folder may be read-only.

    def difference(self, header: Any, request: Request, document: Any, load: Any) -> str | None:
        is_same = header["request_hash"] == request_hash(request)
        return None if is_same else "circuits, observables, values or options"

    def chosen(self, subject: str, choices: Any) -> Any:
        return replace(choices, **_CHOICES[subject])

    def service(self, service: Service, adapter: Any) -> Service:
        """It knew no queue, rehearsed nothing, and packed jobs for IBM wherever they went."""
        if adapter is None:
            return IDEAL
        if adapter.is_simulator and not service.queues:
            return service
        return replace(
            service,
            max_shots=None,
            max_circuits=None,
            billed=frozenset({"job", "shot"}),
            queues=False,
            recompiles=False,
            noisy_readout=service.noisy_readout if adapter.backend else None,
        )


def release_of(header: Mapping[str, Any]) -> Release:
    """Return the release that began a call."""
    return Format1() if header.get("version") == 1 else Release()


def _pub_hash(pub: Mapping[str, Any]) -> tuple[bytes, bytes]:
    hashes = [repr_digest(*observable.fields) for observable in pub["observables"]]
    places = (pub[name].astype(np.int64) for name in ("observable_index", "row_index"))
    rest = repr_digest(hashes, pub["parameter_values"], *places, pub["precision"])
    return circuit_hash(pub["circuit"]), rest


def _preparation_hash(preparation: Preparation) -> bytes:
    match preparation.source:
        case "circuit", circuit, anchors:
            return repr_digest(circuit_hash(circuit), circuit.layout is None, tuple(anchors))
        case "blocks", steps, runs, inverted:
            hashes = {name: circuit_hash(step) for name, step in steps.items()}
            return repr_digest(repr_digest(hashes), list(runs), inverted)
    return repr_digest(*preparation.source)


def _readout_hash(readout: MeasurementCircuit) -> bytes:
    fields = readout.qubits, readout.parameter_names, readout.num_projected
    return repr_digest(circuit_hash(readout.circuit), *fields)


def circuit_hash(circuit: QuantumCircuit) -> bytes:
    """Hash what a circuit does. Parameters count by name and order, and its own name does not."""
    index = {bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)}
    words: list[str] = []
    qubits: list[Any] = []
    others = []
    for step in circuit.data:
        words.append(step.name)
        qubits += step.qubits
        if step.is_standard_gate() and step.label is None:
            words += map(str, step.params)
        else:
            content = (
                list(map(str, step.params))
                if step.is_standard_gate()
                else _describe(step.operation, index)
            )
            clbits = [index[bit] for bit in step.clbits]
            others.append((len(words), len(qubits), clbits, step.label, content))
    words += [parameter.name for parameter in circuit.parameters]
    registers = [_bits_of(register, index) for register in circuit.cregs]
    sizes = circuit.num_qubits, circuit.num_clbits, registers, circuit.num_parameters
    text = _MADE_UP_NAME.sub("circuit", "\0".join(words)).encode()
    places = np.fromiter(map(index.__getitem__, qubits), dtype=np.int32)
    return repr_digest(sizes, str(circuit.global_phase), text, places, others)


def _describe(operation: Any, index: dict[Any, int]) -> Any:
    if isinstance(operation, Barrier | Measure | Reset):
        return None
    if isinstance(operation, Delay):
        return str(operation.duration), operation.unit
    if isinstance(operation, ForLoopOp | IfElseOp | SwitchCaseOp | WhileLoopOp):
        return _control_of(operation, index), list(map(circuit_hash, operation.blocks))
    if type(operation) in _GIVEN_BY_NUMBERS:
        return repr_digest(np.array(operation.params))
    if isinstance(operation, PauliEvolutionGate):
        return _serialised((operation.operator, operation.synthesis)), str(operation.time)
    if isinstance(operation, HamiltonianGate):
        return repr_digest(operation.params[0]), str(operation.params[1])
    if (definition := available_definition(operation)) is not None:
        return type(operation).__name__, circuit_hash(definition)
    return _serialised(operation)


def _control_of(operation: Any, index: dict[Any, int]) -> Any:
    """Describe what decides which blocks run."""
    if isinstance(operation, ForLoopOp):
        return str(operation.params[:2])
    if isinstance(operation, SwitchCaseOp):
        cases = [values for values, _ in operation.cases_specifier()]
        return _bits_of(operation.target, index), cases
    if isinstance(operation.condition, tuple):
        return _bits_of(operation.condition[0], index), int(operation.condition[1])
    return _bits_of(operation.condition, index)


def _bits_of(source: Any, index: dict[Any, int]) -> Any:
    """Describe a bit, a register or an expression in them by the bits' positions."""
    if not isinstance(source, expr.Expr):
        return [
            index[bit] for bit in (source if isinstance(source, ClassicalRegister) else [source])
        ]
    text = repr(source)
    for variable in expr.iter_vars(source):
        text = text.replace(repr(variable), str(variable.name or _bits_of(variable.var, index)))
    return text


def _serialised(content: Any) -> bytes:
    """Equal pickles mean equal content. They are only hashed: never stored, never loaded."""
    try:
        return repr_digest(pickle.dumps(content))
    except (AttributeError, TypeError, pickle.PicklingError):
        return uuid.uuid4().bytes
