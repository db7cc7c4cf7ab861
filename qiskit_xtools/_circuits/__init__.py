"""Circuit utilities that know no sampler: decomposing, fingerprints, graphs, matrices, targets."""

from ._chains import Chain, left_canonical, mirrored, normalised
from ._cliffords import PAULIS, nearest_clifford, propagate
from ._decompose import (
    available_definition,
    commutes_within,
    decompose_name_clashes,
    definition_of,
    evolution_generator,
    is_gate,
    leaves,
)
from ._fingerprint import fingerprint
from ._graphs import (
    chain_order,
    gate_groups,
    indexed_steps,
    linked_groups,
    measured_qubits,
    used_qubits,
)
from ._matrices import apply, apply_all, apply_matrix, matrix_of
from ._mps_input import as_one_tensor, coerce_state, compressed, reordered
from ._plain import invertible, without_scheduling
from ._rotations import Angles, GateFactor, gate_factors, gate_matrices
from ._targets import (
    WidthError,
    as_target,
    check_variables,
    comes_from,
    first_unsupported,
    reported_errors,
)
