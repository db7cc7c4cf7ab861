---
features:
  - |
    ``mps_ansatz`` and ``MPSAnsatz`` build a matrix-product-state ansatz. ``MPSEstimator``,
    ``MPSGradient``, ``train_mps`` and ``fit_mps`` evaluate and train it by tensor contraction, at any
    length. ``schwinger_hamiltonian``, ``schwinger_observables``, ``schwinger_variational_ansatz`` and
    ``hardware_efficient_ansatz`` supply a model and baselines.
  - |
    ``QubitReuse`` narrows a circuit by measure and reset. It is also the init plugin ``"qubit_reuse"``,
    and ``XBMEstimator(reuse_qubits=True)`` applies it to each measurement circuit.
fixes:
  - |
    ``XBMEstimator`` gave far too wide an error bar, and spent its shots badly, on long chains with
    long-range terms.
