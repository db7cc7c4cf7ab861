"""What a capable user would write by hand, each with the best division of its shots."""

from functools import reduce

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager

from qiskit_xtools.execution.compile._folding import folded_at

from ..harness import rms

_POOL = 50_000  # Paulis, which stand for all in the peer's variance.


def uncompute_chances(line, isa):
    """Return what is read after the compiled circuit's own inverse, as it is and tripled."""
    width, target = isa.num_qubits, line.backend.target
    whole = QuantumCircuit(width).compose(isa)
    whole.barrier()
    translator = generate_preset_pass_manager(1, target=target, initial_layout=range(width))
    whole.compose(translator.run(QuantumCircuit(width).compose(isa.inverse())), inplace=True)
    pulses = {at for at in range(len(isa) + 1, len(whole)) if whole.data[at].name != "rz"}
    return np.array(
        [line.chances(folded_at(whole, pulses, k, target, fenced=False)) for k in (1, 3)]
    )


def uncompute_errors(chances, flips, truth, shots, runs=1000):
    """Return compute-uncompute's RMS error with its readout corrected, and extrapolated too."""
    rng, floor = np.random.default_rng(0), 1 / chances.shape[1]
    weights = _all_zeros(flips)
    means = chances @ weights
    # Shots go by each part's share of the error, which a user could know only roughly.
    parts = [
        *np.sqrt(chances @ weights**2 / means**2 - 1) * [1.5, 0.5],
        np.sqrt(2 * flips[:, 0].sum()),
    ]
    *measuring, calibrating = (shots * np.divide(parts, sum(parts))).astype(int)
    found = []
    for _ in range(runs):
        weights = _all_zeros(rng.binomial(calibrating // 2, flips) / (calibrating // 2))
        found.append(rng.multinomial(measuring, chances) @ weights / measuring)
    plain, tripled = np.transpose(found) - floor
    return rms(floor + plain - truth), rms(floor + plain**1.5 / tripled**0.5 - truth)


def _all_zeros(flips):
    zero, one = flips.T
    return reduce(np.kron, np.column_stack([1 - one, -one]) / (1 - zero - one)[:, None])


def drawn_paulis(ideal, noisy):
    """Draw Paulis by the size of their ideal means: their supports, values, and total weight."""
    width, sizes = len(ideal).bit_length() // 2, abs(ideal).cumsum()
    drawn = np.searchsorted(sizes, np.random.default_rng(0).random(_POOL) * sizes[-1])
    supports = drawn[:, None] >> 2 * np.arange(width)[::-1] & 3 > 0
    return supports, noisy[drawn] * np.sign(ideal[drawn]), sizes[-1] / 2**width


def direct_error(supports, values, weight, flips, shots):
    """Compute the RMS error of Flammia and Liu's method, with a Pauli drawn for every shot.

    Its readout is twirled and calibrated, and its changes of basis have no noise.
    """
    contrasts = 1 - flips.sum(axis=1)
    measuring = np.mean(np.exp(-2 * supports @ np.log(contrasts))) - values.mean() ** 2
    calibrating = (values @ supports / len(values)) ** 2 @ (1 / contrasts**2 - 1)
    return weight * (np.sqrt(measuring) + np.sqrt(calibrating)) / np.sqrt(shots)
