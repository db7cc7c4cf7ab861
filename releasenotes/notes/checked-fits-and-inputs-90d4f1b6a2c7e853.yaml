---
features:
  - |
    ``read_pauli_sum`` reads Hamiltonians as OpenFermion, PennyLane and Qiskit print them, and as
    tables. The output of ``SparsePauliOp.to_list`` is accepted as an observable.
  - |
    ``MatrixOperator.from_file`` reads ``.mat`` files, plain tables and triplets.
    ``PauliMeasurements`` reads tables of counts, eigenvalues, and decimal and hexadecimal keys.
  - |
    ``NeuralDistillationEstimator`` reports ``purity_stds``.
  - |
    Circuits may hold boxes, stretches and Cliffords.
upgrade:
  - |
    ``threadpoolctl`` is a new dependency. Fits and training use one BLAS thread while they run.
  - |
    Seeded neural fits on 3 to 6 qubits with every basis give other numbers, and distillation on more
    than 5 qubits takes two more fits. A checkpoint of format 1 resumes as it began.
  - |
    Assigning to an argument that an object would ignore raises an ``AttributeError``.
  - |
    Past 24 qubits, the built-in simulator refuses a state whose bond dimension is over its limit.
fixes:
  - |
    ``NeuralDensityMatrix`` no longer loses a GHZ state's coherence. Every neural fit is tested
    against its data. If it fails, ``converged`` is false and there is a warning.
  - |
    Distillation's error bars on more than 5 qubits include what the bases leave open.
  - |
    Copies, pickles and forks of an unseeded estimator draw independent samples.
  - |
    A process no longer hangs at exit if Ctrl-C came while a job was starting.
  - |
    Setting ``CutFidelityEstimator.shots`` takes effect.
  - |
    ``PauliMeasurements.from_files`` no longer misreads counts as qubits, follows a header such as
    ``q0,q1``, and warns of a first line that may be pandas' header.
  - |
    The built-in simulator warns when a device would replace a ``PauliEvolutionGate`` by a Trotter step.
