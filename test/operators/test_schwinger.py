import numpy as np
import pytest
import scipy.sparse.linalg

from qiskit_xtools import schwinger_hamiltonian, schwinger_observables

from ..support import dense_terms


def on(num_sites, letters):
    return dense_terms({"".join(letters.get(n, "I") for n in reversed(range(num_sites))): 1})


def charges_and_fields(num_sites, theta):
    one = on(num_sites, {})
    charges = [(on(num_sites, {n: "Z"}) + (-1) ** n * one) / 2 for n in range(num_sites)]
    return charges, [theta / (2 * np.pi) * one + sum(charges[:n]) for n in range(1, num_sites)]


@pytest.mark.parametrize("num_sites", [2, 3, 6])
def test_the_hamiltonian_equals_its_definition(num_sites):
    w, coupling, m, theta, penalty = 0.7, 1.3, -0.4, 2.1, 0.9
    charges, fields = charges_and_fields(num_sites, theta)
    hops = sum(on(num_sites, {n: p, n + 1: p}) for n in range(num_sites - 1) for p in "XY")
    masses = sum((-1) ** n * on(num_sites, {n: "Z"}) for n in range(num_sites))
    expected = w / 2 * hops + m / 2 * masses + coupling * sum(field @ field for field in fields)
    built = schwinger_hamiltonian(
        num_sites, hopping=w, coupling=coupling, mass=m, theta=theta, charge_penalty=penalty
    )
    assert np.allclose(built.to_matrix(), expected + penalty * sum(charges) @ sum(charges))


@pytest.mark.parametrize("num_sites", [2, 5])
def test_the_observables_equal_their_definitions(num_sites):
    charges, fields = charges_and_fields(num_sites, 1.1)
    condensate = sum((-1) ** n * on(num_sites, {n: "Z"}) for n in range(num_sites)) / 2 / num_sites
    expected = {
        "chiral_condensate": condensate,
        "electric_field": np.mean(fields, axis=0),
        "particle_density": np.mean([abs(charge) for charge in charges], axis=0),
        "total_charge": sum(charges),
    }
    built = schwinger_observables(num_sites, theta=1.1)
    assert built.keys() == expected.keys()
    assert all(np.allclose(built[name].to_matrix(), expected[name]) for name in built)


@pytest.mark.parametrize(
    ("options", "energy"),
    [
        ({}, -8.9509302455),
        ({"coupling": 0.25, "mass": 0.1, "theta": np.pi}, -6.14590),
        ({"coupling": 0.25, "mass": 0.1, "theta": np.pi, "charge_penalty": 1}, -6.01724),
    ],
)
def test_known_ground_energies(options, energy):
    matrix = schwinger_hamiltonian(12, **options).to_matrix(sparse=True)
    lowest = scipy.sparse.linalg.eigsh(matrix, 1, which="SA", v0=np.cos(np.arange(4096)))[0][0]
    assert lowest == pytest.approx(energy, abs=1e-5)


def test_tiny_and_zero_couplings():
    tiny = schwinger_hamiltonian(4, hopping=1e-12, coupling=1e-12, mass=1e-12)
    assert np.allclose(1e12 * tiny.to_matrix(), schwinger_hamiltonian(4).to_matrix())
    assert not schwinger_hamiltonian(4, hopping=0, coupling=0, mass=0).to_matrix().any()


@pytest.mark.parametrize(
    "options", [{"num_sites": 1}, {"num_sites": 4.0}, {"mass": 1j}, {"theta": np.nan}]
)
def test_a_bad_argument_is_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        schwinger_hamiltonian(**{"num_sites": 4, **options})
