---
features:
  - |
    ``CutFidelityEstimator`` removes its verifier's gate noise, and chooses its method by total
    error. ``unextrapolated_fidelity`` is the value with that noise left in.
  - |
    ``method="direct"`` verifies with no two-qubit gate, and ``"schmidt"`` reaches wider light cones
    by truncation. ``print(plan)`` shows each method's gates, signal, bias and shots.
upgrade:
  - |
    Where gates are noisy, fidelities are higher and ``verify`` takes more shots, because part of
    them measure the verifier's noise. ``extrapolation=False`` turns that off. ``method="auto"`` may
    now pick ``"direct"``; name a method to keep it fixed.
fixes:
  - |
    On the built-in simulator, the fidelity of a circuit with noise channels on up to 12 qubits
    simulates that circuit only once.
