"""The two ansatzes that the staircase is compared with."""

from __future__ import annotations

from itertools import combinations

from qiskit.circuit import ParameterVector, QuantumCircuit

from ..._utils import check_count, check_limit
from ...operators import schwinger_hamiltonian
from ._staircase import MAX_GATES


def hardware_efficient_ansatz(num_qubits: int, num_parameters: int) -> QuantumCircuit:
    """Return layers of RY gates between the rows of a brick wall of CNOTs.

    The last layer stops short, so that any other ansatz's parameter count can be matched.

    Args:
        num_qubits: The width.
        num_parameters: The number of RY gates, each with an angle of its own.

    Returns:
        A circuit with unbound parameters.

    Raises:
        TypeError: If a size is not an integer.
        ValueError: If one is under 1, or the circuit would be too large.

    Example:
        >>> hardware_efficient_ansatz(12, 210).count_ops()
        OrderedDict([('ry', 210), ('cx', 94)])
    """
    num_qubits = check_count("num_qubits", num_qubits)
    num_parameters = check_count("num_parameters", num_parameters)
    check_limit("gates or qubits", max(2 * num_parameters, num_qubits), MAX_GATES, "Ask for fewer.")
    angles = ParameterVector("θ", num_parameters)
    circuit = QuantumCircuit(num_qubits, name="hardware_efficient_ansatz")
    for index, angle in enumerate(angles):
        layer, qubit = divmod(index, num_qubits)
        if layer and not qubit:
            for control in range((layer - 1) % 2 if num_qubits > 2 else 0, num_qubits - 1, 2):
                circuit.cx(control, control + 1)
        circuit.ry(angle, qubit)
    return circuit


def schwinger_variational_ansatz(
    num_sites: int, layers: int, *, theta: float = 0.0
) -> QuantumCircuit:
    """Return the Hamiltonian variational ansatz of :func:`schwinger_hamiltonian`.

    It starts from the ground state of the mass term. Each layer has five angles, and evolves by
    the XX terms, the YY terms, the field's ZZ terms, the field's Z terms and the mass term in turn.

    Args:
        num_sites: The length of the chain, at least 2.
        layers: The number of layers.
        theta: The background field, as an angle.

    Returns:
        A circuit with ``5 * layers`` unbound parameters.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If a size is too small, or the circuit would be too large.

    Example:
        >>> ansatz = schwinger_variational_ansatz(4, layers=2)
        >>> ansatz.num_qubits, ansatz.num_parameters
        (4, 10)
    """
    num_sites, layers = check_count("num_sites", num_sites, 2), check_count("layers", layers)
    gates = layers * num_sites * (num_sites + 7) // 2
    check_limit("gates", gates, MAX_GATES, "Use fewer sites or layers.")
    field = schwinger_hamiltonian(num_sites, hopping=0, mass=0, theta=theta) / num_sites
    weights = {tuple(sites): weight.real for _, sites, weight in field.to_sparse_list()}
    angles = iter(ParameterVector("θ", 5 * layers))
    circuit = QuantumCircuit(num_sites, name="schwinger_variational_ansatz")
    circuit.x(range(0, num_sites, 2))
    links = [*range(0, num_sites - 1, 2), *range(1, num_sites - 1, 2)]
    for _ in range(layers):
        for rotate, angle in zip((circuit.rxx, circuit.ryy), angles, strict=False):
            for site in links:
                rotate(angle, site, site + 1)
        for rotate, size, angle in zip((circuit.rzz, circuit.rz), (2, 1), angles, strict=False):
            for sites in filter(weights.__contains__, combinations(range(num_sites), size)):
                rotate(2 * weights[sites] * angle, *sites)
        angle = next(angles)
        for site in range(num_sites):
            circuit.rz((-1) ** site * angle, site)
    return circuit
