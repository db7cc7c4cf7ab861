---
features:
  - |
    ``brickwork_ansatz`` prepares a chain at a depth that does not grow with its length.
    ``train_mps`` and ``fit_mps`` grow it layer by layer, and their results have ``errors`` and
    ``depth_for``.
  - |
    ``mps_ansatz`` and ``MPSAnsatz`` take ``block="conserving"``, ``from_centre`` and
    ``initial_state``.
  - |
    ``fit_mps`` takes the matrix product states of TeNPy, quimb and Aer, and ``circuit_to_mps``
    returns a circuit's tensors.
fixes:
  - |
    On long chains with long-range terms, ``XBMEstimator``'s error bars are no longer 1.5 times too
    wide.
