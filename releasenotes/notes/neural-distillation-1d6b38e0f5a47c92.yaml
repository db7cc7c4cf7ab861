---
features:
  - |
    ``NeuralDistillationEstimator`` removes stochastic noise from expectation values, by neural
    tomography of one copy of the state. ``PauliMeasurements``, ``NeuralWavefunction`` and
    ``NeuralDensityMatrix`` do the tomography on data that you already have. Saved models have format
    version 1.
