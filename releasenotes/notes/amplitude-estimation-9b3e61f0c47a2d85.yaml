---
features:
  - |
    ``OrthogonalizedAmplitudeEstimation`` estimates amplitudes under unknown noise, on a fixed schedule
    or toward ``epsilon_target``, and runs on IBM Runtime's sampler. ``analyze_amplitude_counts`` and
    ``amplitude_cramer_rao_bound`` need no device. ``plot_likelihood`` and ``plot_contrast`` need the
    new ``plot`` extra.
