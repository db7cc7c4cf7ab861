"""A noisy line of qubits of any length, simulated exactly for shallow circuits.

The state is a matrix product of the means of all Pauli strings. Shots are drawn site by site.
"""

import time
from functools import cache

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_xtools._circuits import indexed_steps
from qiskit_xtools.execution import Job

PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAIRS = np.array([np.kron(high, low) for low in PAULIS for high in PAULIS])
# Singular values under this share are cut. It moves a local value by under 1e-4.
_CUT = 3e-5


@cache
def _transfer(matrix):
    gate = np.frombuffer(matrix, complex)
    gate = gate.reshape(round(len(gate) ** 0.5), -1)
    paulis = PAULIS if len(gate) == 2 else _PAIRS
    return np.einsum("pij,qji->pq", paulis, gate @ paulis @ gate.conj().T).real / len(gate)


def evolve(gates, width, failure):
    """Return a tensor a site, by I, X, Y and Z, after gates that fail with that chance."""
    tensors = [np.array([1.0, 0, 0, 1]).reshape(1, 4, 1)] * width
    weights = [np.ones(1)] * width
    for matrix, on in gates:
        channel = _transfer(matrix)
        if len(on) == 1:
            tensors[on[0]] = channel @ tensors[on[0]]
            continue
        if abs(on[0] - on[1]) != 1:
            raise ValueError("The qubits must lie in a row.")
        channel = (np.r_[1, np.full(15, 1 - failure)][:, None] * channel).reshape(4, 4, 4, 4)
        at, channel = min(on), channel if on[0] < on[1] else channel.transpose(1, 0, 3, 2)
        pair = np.tensordot(*tensors[at : at + 2], 1)
        pair = (channel.reshape(16, 16) @ pair.reshape(len(pair), 16, -1)).reshape(
            4 * len(pair), -1
        )
        _, values, right = np.linalg.svd(weights[at].repeat(4)[:, None] * pair, False)
        right, weights[at + 1] = right[values > _CUT * values[0]], values[values > _CUT * values[0]]
        tensors[at] = (pair @ right.T).reshape(-1, 4, len(right))
        tensors[at + 1] = right.reshape(len(right), 4, -1)
    return tensors


def gates_of(circuit):
    """Each gate's matrix, as bytes, and its qubits."""
    steps = ((s, on) for s, on in indexed_steps(circuit) if s.name not in ("measure", "barrier"))
    return tuple((s.operation.to_matrix().astype(complex).tobytes(), tuple(on)) for s, on in steps)


def means(tensors, terms, copies=1):
    """Return ``tr(rho^copies P) / tr(rho^copies)`` for terms that are ``(letters, first site)``."""
    products = np.einsum("pij,ajk,bki->pab", PAULIS, PAULIS, PAULIS) / 2

    def step(held, tensor, letter):
        if copies == 1:
            return held @ tensor[:, letter]
        ahead = products[letter].T @ np.tensordot(held, tensor, (0, 0))
        return np.tensordot(ahead, tensor, ([0, 1], [0, 1]))

    lefts, rights = ([np.ones([1] * copies)] for _ in range(2))
    for tensor, other in zip(tensors, reversed(tensors), strict=True):
        for found, held in (
            (lefts, step(lefts[-1], tensor, 0)),
            (rights, step(rights[-1], other.T, 0)),
        ):
            found.append(held / abs(held).max())

    def value(letters, first):
        held = lefts[first]
        for site, letter in enumerate(letters, first):
            held = step(held, tensors[site], "IXYZ".index(letter))
        return (held * rights[len(tensors) - first - len(letters)]).sum().real

    return np.array([value(p, first) / value("I" * len(p), first) for p, first in terms])


class ChainSampler(BaseSamplerV2):
    """Each two-qubit gate depolarises its qubits with the chance ``failure``.

    ``flips`` holds each qubit's chance of misreading a 0, and a 1. It counts its own ``seconds``.
    """

    def __init__(self, failure, flips, seed=0):
        self._failure, self._flips, self._rng = failure, flips, np.random.default_rng(seed)
        self._known, self.seconds = {}, 0

    def run(self, pubs, *, shots=None):
        """Sample bound circuits whose measurements are all final."""
        start = time.process_time()
        results = [self._sample(SamplerPub.coerce(pub, shots)) for pub in pubs]
        self.seconds += time.process_time() - start
        return Job(PrimitiveResult, results).start()

    def _sample(self, pub):
        circuit, gates = pub.circuit, gates_of(pub.circuit)
        # The gates after the last two-qubit one differ from basis to basis, and are cheap.
        end = max((at + 1 for at, (_, on) in enumerate(gates) if len(on) > 1), default=0)
        if (key := (gates[:end], circuit.num_qubits)) not in self._known:
            self._known[key] = evolve(*key, self._failure)
        tensors = list(self._known[key])
        for matrix, (qubit,) in gates[end:]:
            tensors[qubit] = _transfer(matrix) @ tensors[qubit]
        true = self._draw(tensors, pub.shots)
        read = true ^ (
            self._rng.random(true.shape) < np.where(true, *self._flips[: len(tensors)].T[::-1])
        )
        reads = {step.clbits[0]: step.qubits[0] for step in circuit.get_instructions("measure")}
        wires = [circuit.find_bit(reads[bit]).index for bit in circuit.cregs[-1]]
        array = BitArray.from_bool_array(read[:, wires], "little")
        return SamplerPubResult(DataBin(**{circuit.cregs[-1].name: array}))

    def _draw(self, tensors, shots):
        rights = [np.ones(1)]
        for tensor in reversed(tensors):
            rights.append(tensor[:, 0] @ rights[-1])
        held, bits = np.ones((shots, 1), np.float32), np.empty((shots, len(tensors)), dtype=bool)
        for site, (tensor, right) in enumerate(zip(tensors, rights[-2::-1], strict=True)):
            whole, signed = (held @ tensor[:, letter].astype(np.float32) for letter in (0, 3))
            total, mean = whole @ right, signed @ right
            bits[:, site] = self._rng.random(shots) > (1 + mean / total) / 2
            signs = 1 - 2 * bits[:, site].astype(np.float32)
            held = (whole + signs[:, None] * signed) / np.float32(total + signs * mean)[:, None]
        return bits
