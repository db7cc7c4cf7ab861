---
features:
  - |
    ``XBMEstimator(conserved=[(operator, value), ...])`` drops the shots that break a conserved
    quantity, in every setting. ``number_operator`` makes the usual operator.
  - |
    ``resilience_level=2`` adds Pauli twirling and zero-noise extrapolation, on any sampler.
    ``plot_extrapolation`` draws the result. Both features report ``remaining_bias``.
  - |
    Amplitude estimation and ``CutFidelityEstimator`` take ``twirling=True``.
upgrade:
  - |
    On a noisy backend, ``XBMShadow.collect`` calibrates the readout with a fifth of its shots, and
    corrects every value. ``readout_mitigation=False`` gives the old behaviour. Shadows are saved in
    format 2; format 1 still opens.
  - |
    On a noisy backend, ``grouping="auto"`` takes settings with CNOTs more readily.
