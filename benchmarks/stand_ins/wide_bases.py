"""The wide device, quick for one Clifford state that is measured in many Pauli bases.

Stim draws the state's faults once for all shots, as Pauli frames, and one faultless outcome for
each basis.
"""

from itertools import takewhile

import numpy as np
import stim
from qiskit.primitives import BitArray, DataBin, SamplerPubResult

from qiskit_xtools._circuits import Angles

from .wide import PTMS, WideSampler, stim_circuit


class BasisSampler(WideSampler):
    """Takes the short cut where only gates on one qubit follow a barrier."""

    def _sample(self, pub):
        circuit, device = pub.circuit, self.backend
        state, turns = circuit.copy_empty_like(), circuit.copy_empty_like()
        state.data = list(takewhile(lambda step: step.name != "barrier", circuit.data))
        turns.data = circuit.data[len(state) :]
        if state.parameters or not turns.parameters or "cz" in turns.count_ops():
            return super()._sample(pub)
        reads = {step.clbits[0]: step.qubits[0] for step in circuit.get_instructions("measure")}
        wires = [circuit.find_bit(reads[bit]).index for bit in circuit.cregs[-1]]
        values = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, -1)
        rows, owners = np.unique(values, axis=0, return_inverse=True)
        axes = self._axes(turns, rows)[wires].swapaxes(0, 1)
        letters, sizes = abs(axes).argmax(axis=2), axes.sum(axis=2)
        if not np.allclose(abs(axes).max(axis=2), abs(sizes)):
            return super()._sample(pub)
        owners = owners.ravel().repeat(pub.shots)
        bits = np.zeros((len(owners), device.num_qubits), dtype=bool)
        bits[:, wires] = self._outcomes(state, wires, letters, owners)
        bits[:, wires] ^= self._rng.random((len(owners), len(wires))) < (1 - sizes[owners]) / 2
        read = device.misread(bits, wires, self._rng).reshape(*pub.shape, pub.shots, -1)
        self.shots, self.circuits = self.shots + len(owners), self.circuits + 1
        array = BitArray.from_bool_array(read, "little")
        return SamplerPubResult(DataBin(**{circuit.cregs[-1].name: array}, shape=pub.shape))

    def _axes(self, turns, rows):
        """Return the shrunken Bloch axis that each wire measures in each row."""
        steps = list(self.backend.steps(turns, 1))[::-1]
        linear = Angles([step[2] for step in steps if step[0] == "rz"], turns.parameters)
        angles = iter(linear.slopes @ rows.T + linear.offsets[:, None])
        axes = np.tile([0.0, 0, 1], (self.backend.num_qubits, len(rows), 1))
        for name, (wire,), _, damping in steps:
            if name == "rz":
                turned = (axes[wire, :, 0] + 1j * axes[wire, :, 1]) * np.exp(-1j * next(angles))
                axes[wire, :, 0], axes[wire, :, 1] = turned.real, turned.imag
            else:
                axes[wire] = damping * axes[wire] @ PTMS[name][1:, 1:]
        return axes

    def _outcomes(self, state, wires, letters, owners):
        noisy, seed = stim_circuit(self.backend.steps(state, 1)), int(self._rng.integers(2**62))
        faultless, references = stim.TableauSimulator(seed=seed), []
        faultless.do(noisy.without_noise())
        for basis in letters:
            turned = faultless.copy(copy_rng=True)
            turned.h(*np.compress(basis == 0, wires).tolist())
            turned.h_yz(*np.compress(basis == 1, wires).tolist())
            references.append(turned.measure_many(*wires))
        width = self.backend.num_qubits
        frames = stim.FlipSimulator(batch_size=len(owners), num_qubits=width, seed=seed)
        frames.do(noisy)
        x, z = (part[wires].T for part in frames.to_numpy(output_xs=True, output_zs=True)[:2])
        return (
            np.array(references)[owners] ^ (x & (letters > 0)[owners]) ^ (z & (letters < 2)[owners])
        )
