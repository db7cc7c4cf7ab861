---
fixes:
  - |
    Near an amplitude of 1/2, ``OrthogonalizedAmplitudeEstimation`` dropped its echo circuits once the
    shots were many, so that more shots gave a larger error. It now runs them there whenever they would
    narrow the interval. With ``epsilon_target`` on a service that queues, it no longer gives up there
    after the first round.
  - |
    Amplitude intervals covered too rarely near 1/2 when there was little noise, also in
    ``analyze_amplitude_counts``. They are now wider where the amplitude is hard to tell from the contrasts.
  - |
    With many shots near an amplitude of 1/2, ``method="published"`` could search for minutes. Where
    echoes are needed there, the estimate now comes from the profile likelihood, even if none can run.
  - |
    Without noise, estimates near 1/2 were biased away from it by about 5% of the distance, and ``std``
    was too small. The bias is gone, and ``std`` there now reaches the interval's farther end.
upgrade:
  - |
    An amplitude checkpoint in the first release's format keeps that release's choice of circuits and its
    estimate, and its counts get the corrected intervals. A warning says if one is now wider than ``epsilon_target``. To get
    the added echoes too, start a new folder.
