---
features:
  - |
    ``NeuralDistillationEstimator`` also fits an unrestricted density matrix on up to 6 qubits, and
    picks the model by held-out likelihood. ``model`` sets the choice, and ``metadata["model"]``
    reports it.
  - |
    ``NeuralDistillationEstimator.analyze`` and the neural models' ``fit`` take a calibration as
    ``readout``: counts of prepared basis states, a confusion matrix for each qubit, or a backend.
  - |
    ``PauliMeasurements.from_counts`` takes frequencies with ``shots``.
    ``PauliMeasurements.from_experiment`` reads the results of qiskit-experiments'
    ``StateTomography`` and ``MitigatedStateTomography``.
upgrade:
  - |
    Seeded distillation on up to 6 qubits may give other numbers, and 6 qubits are measured in all
    729 bases from 5,832 shots on. ``model="published"`` keeps the earlier bases and values.
fixes:
  - |
    A mixed Boltzmann machine that fits worse than an unrestricted density matrix gives a warning,
    and is not ``converged``. Distillation's error bars include the distance between the two.
  - |
    ``analyze`` warns if ``readout_mitigation=True`` comes with no calibration.
