"""A fake backend's gate and readout noise, simulated exactly and once for each circuit.

It takes Aer's place behind Runtime's local mode, so Runtime's Sampler and Estimator run unchanged,
with the gates that their twirling adds. Aer would simulate every randomisation. Here one stands for
all, under noise that has itself been twirled, which is what they average to.
"""

import math
from contextlib import contextmanager
from functools import cache, partial, reduce
from importlib import import_module
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM, Operator

from qiskit_xtools._circuits import fingerprint
from qiskit_xtools._utils import digest

from .devices import simulator_of

_MOST_QUBITS_DENSE = 8
_ZERO = np.array([1.0, 0, 0, 1])


class _Dense:
    def __init__(self, width):
        self._means = reduce(np.multiply.outer, [_ZERO] * width)

    def apply(self, channel, on):
        self._means = np.moveaxis(np.tensordot(channel, self._means, ([2, 3], on)), [0, 1], on)

    def read(self, readouts):
        return reduce(
            lambda done, each: np.tensordot(done, each, ([0], [1])), readouts, self._means
        )


class _Chain:
    """The same as a matrix product, for shallow circuits on a line. Only rounding error is cut."""

    def __init__(self, width):
        self._tensors = [_ZERO.reshape(1, 4, 1)] * width

    def apply(self, channel, on):
        if abs(on[0] - on[1]) != 1:
            raise ValueError("The qubits must lie in a row.")
        at, channel = min(on), channel if on[0] < on[1] else channel.transpose(1, 0, 3, 2)
        pair = np.tensordot(*self._tensors[at : at + 2], 1)
        pair = np.tensordot(channel, pair, ([2, 3], [1, 2])).transpose(2, 0, 1, 3)
        left, weights, right = np.linalg.svd(pair.reshape(4 * len(pair), -1), full_matrices=False)
        roots = np.sqrt(weights[weights > 1e-12 * weights[0]])
        self._tensors[at] = (left[:, : len(roots)] * roots).reshape(len(pair), 4, -1)
        self._tensors[at + 1] = (roots[:, None] * right[: len(roots)]).reshape(len(roots), 4, -1)

    def read(self, readouts):
        pairs = zip(readouts, self._tensors, strict=True)
        return reduce(partial(np.tensordot, axes=1), (a @ b for a, b in pairs))[0, ..., 0]


class NoisyQubits:
    """Some qubits of a fake backend. A state is held as the means of all Pauli strings."""

    def __init__(self, backend, qubits):
        self.backend = simulator_of(backend, qubits)
        model = self.backend.options.noise_model
        self._errors = model._local_quantum_errors
        tables = (model._local_readout_errors[wire,].probabilities for wire in range(len(qubits)))
        self._flips = np.array([[table[0, 1], table[1, 0]] for table in tables])
        self._channel = cache(self._channel)

    @contextmanager
    def running(self, known, seed, *, twirled):
        """Answer every Runtime job inside, and yield a list of their shots.

        ``known`` keeps what has been built and simulated, and must serve one problem only.
        """
        from samplomatic import build
        from samplomatic.transpiler import generate_boxing_pass_manager

        service = import_module("qiskit_ibm_runtime.fake_provider.local_service")
        executor = import_module(service.run_quantum_program.__module__)
        preparing = import_module("qiskit_ibm_runtime.executor_sampler.prepare")
        rng, shots = np.random.default_rng(seed), []

        def box_later(**options):
            return SimpleNamespace(run=lambda circuit: (circuit, options))

        def build_once(unboxed):
            circuit, options = unboxed
            if (key := fingerprint(circuit)) not in known:
                known[key] = build(generate_boxing_pass_manager(**options).run(circuit))
                known[id(known[key][1])] = key
            return known[key]

        def run(backend, program, options):
            shots.append(program.shots * sum(item.size() for item in program.items))
            answers = (
                self._answer(item, place, program.shots, known, twirled, rng)
                for place, item in enumerate(program.items)
            )
            result = executor.QuantumProgramResult(
                list(map(executor.QuantumProgramItemResult, answers)),
                passthrough_data=program.passthrough_data,
            )
            result._semantic_role = program._semantic_role
            return result

        with (
            patch.multiple(preparing, build=build_once, generate_boxing_pass_manager=box_later),
            patch.object(service, "run_quantum_program", run),
        ):
            yield shots

    def _answer(self, item, place, shots, known, twirled, rng):
        circuit, width = item.circuit, item.circuit.num_qubits
        ends = {s.clbits[0]: s.qubits[0] for s in circuit.get_instructions("measure")}
        (register,) = (each for each in circuit.cregs if each[0] in ends)
        wires, name = [circuit.find_bit(ends[bit]).index for bit in register], register.name
        samplex = getattr(item, "samplex", None)
        arguments = item.circuit_arguments if samplex is None else item.samplex_arguments
        origin = fingerprint(circuit) if samplex is None else known.get(id(samplex), place)
        rows = np.shape(arguments)[:-1] if samplex is None else arguments.shape
        chances = []
        for index in np.ndindex(rows):
            row = arguments[index] if rows else arguments
            given = [row] if samplex is None else [row[key] for key in sorted(row)]
            if (key := (origin, len(circuit), twirled, digest(*given))) not in known:
                known[key] = self._unflipped(circuit, samplex, row, wires, twirled)
            chances.append(known[key][0])
        # Where the measurement is twirled, each randomisation flips bits at random before it.
        flips = rng.integers(1 + known[key][1], size=(*item.shape, 1, len(wires)))
        edges = np.cumsum(chances, axis=1) + np.arange(len(chances))[:, None]
        points = np.arange(len(chances)).reshape(*rows, 1) + rng.random((*item.shape, shots))
        true = np.searchsorted(edges.ravel(), points)[..., None] % 2**width >> wires & 1 ^ flips
        answer = {name: (true == 1) ^ (rng.random(true.shape) < self._flips[wires, true])}
        return answer | ({f"measurement_flips.{name}": flips == 1} if known[key][1] else {})

    def _unflipped(self, circuit, samplex, row, wires, twirled):
        """The chances under one randomisation with its flips undone, and whether it has any."""
        if samplex is None:
            return self._chances(
                circuit if row is None else circuit.assign_parameters(row), twirled
            ), False
        drawn = dict(samplex.sample(row, num_randomizations=1, rng=0, max_workers=1))
        chances = self._chances(
            circuit.assign_parameters(drawn.pop("parameter_values")[0]), twirled
        )
        flips = [each.ravel() for key, each in drawn.items() if key.startswith("measurement_flips")]
        mask = sum(1 << np.array(wires)[flips[0]]) if flips else 0
        return chances[np.arange(len(chances)) ^ mask], bool(flips)

    def _chances(self, circuit, twirled):
        width, place = circuit.num_qubits, {q: wire for wire, q in enumerate(circuit.qubits)}
        state = (_Dense if width <= _MOST_QUBITS_DENSE else _Chain)(width)
        waiting = [np.eye(4)] * width  # One-qubit gates, until a two-qubit gate takes them up.
        for step in circuit.data:
            if (name := step.name) in ("measure", "barrier"):
                continue
            on = tuple(map(place.get, step.qubits))
            if name == "rz":
                cos, sin = math.cos(step.params[0]), math.sin(step.params[0])
                channel = np.array(
                    [[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]]
                )
            else:
                channel = self._channel(name, on, twirled)
            if len(on) == 1:
                waiting[on[0]] = channel @ waiting[on[0]]
                continue
            both = (channel @ np.kron(waiting[on[1]], waiting[on[0]])).reshape(4, 4, 4, 4)
            state.apply(both, on[::-1])
            waiting[on[0]] = waiting[on[1]] = np.eye(4)
        readouts = [np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) @ last for last in waiting]
        chances = np.maximum(state.read(readouts).T.ravel(), 0)
        return chances / chances.sum()

    def _channel(self, name, on, twirled):
        gate = PTM(Operator(get_standard_gate_name_mapping()[name])).data.real
        if (error := self._errors.get(name, {}).get(on)) is None:
            return gate
        noise = PTM(error.to_quantumchannel()).data.real
        return (np.diag(noise.diagonal()) if twirled else noise) @ gate
