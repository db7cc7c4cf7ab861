---
features:
  - |
    ``XBMEstimator``, ``CutFidelityEstimator`` and ``NeuralDistillationEstimator`` calibrate and correct
    readout error. ``XBMEstimator`` also lays its CNOTs by the target's error rates, undoes their
    reported noise, and gives their bias in ``plan``.
upgrade:
  - |
    ``XBMEstimator``'s default, ``readout_mitigation="auto"``, now corrects values on a noisy backend,
    and spends a fifth of the first estimate's shots on that. Pass ``False`` for uncorrected values.
