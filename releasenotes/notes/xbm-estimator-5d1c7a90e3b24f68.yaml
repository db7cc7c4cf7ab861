---
features:
  - |
    ``XBMEstimator`` is an Estimator V2 that measures matrices without expanding them into Pauli
    terms, and shares shots among settings by their variance. It runs on a built-in simulator or on
    any V2 sampler. ``XBMEstimator.plan`` shows the circuits beforehand.
  - |
    ``MatrixOperator`` makes a dense or sparse matrix, or a Matrix Market, ``.npz`` or ``.npy`` file,
    an observable that VQE, VQD and the gradients of qiskit-algorithms accept.
