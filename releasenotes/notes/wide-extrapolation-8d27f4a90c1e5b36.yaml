---
features:
  - |
    Level 2 fits each Pauli term by itself, and chooses its noise factors from the terms' light
    cones. A warning names the qubits whose signal is gone.
  - |
    Level 2 runs a reference circuit with a known answer where that helps. The option
    ``resilience.zne.reference`` turns that on or off, or takes your own.
  - |
    ``extrapolate`` gives the same fit for values that were measured elsewhere.
upgrade:
  - |
    The default noise factors are now 1, 3 and 5, or 1, 2 and 3, or 1, 1.5 and 2. Read them from
    ``metadata["noise_factors"]``, or set ``resilience.zne.noise_factors``. Finish a run at level 2
    that has a checkpoint before you upgrade, or its last call may pay for some shots again.
fixes:
  - |
    An extrapolated value stays within its observable's range, and ``remaining_bias`` allows for
    terms that do not decay as one exponential.
  - |
    The number of twirls follows from the scatter between them, so a wide circuit takes far fewer.
