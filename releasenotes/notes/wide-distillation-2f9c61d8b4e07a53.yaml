---
features:
  - |
    ``NeuralDistillationEstimator`` distils shallow states of 100 qubits and more, with a chain of
    tensors. ``MatrixProductDensityMatrix`` is that model by itself, and ``PauliMeasurements`` holds
    any width.
upgrade:
  - |
    From 7 qubits on, the default model is the chain. It is measured in random bases, and the default
    method is then ``"eigenvector"`` at every width. For the Boltzmann machine, pass
    ``model="published"``. Finish such a run that has a checkpoint before you upgrade, or its last
    call will pay for its shots again.
