---
features:
  - |
    ``XBMEstimator`` splits each term that several circuits can read among them, so that their
    fluctuations cancel. That lowers the variance about three times on molecules, and by orders of
    magnitude on the smooth solutions of stiffness matrices. ``share_terms=False`` turns it off.
  - |
    ``MatrixOperator`` and ``BandedOperator`` have ``to_pauli_op()``. ``VarQRTE`` and Qiskit's own
    estimators take them as they are.
  - |
    Large Hamiltonians plan in time about in proportion to their terms, with a progress bar.
upgrade:
  - |
    Seeded results change where terms are shared, and a plan may have one more circuit, with no CNOT.
    A checkpoint of format 1 resumes without sharing.
fixes:
  - |
    ``VarQITE`` on a matrix operator no longer returns its initial parameters in silence. It raises an
    error that gives the fix, as do ``AdaptVQE`` and ``LinCombEstimatorGradient``.
