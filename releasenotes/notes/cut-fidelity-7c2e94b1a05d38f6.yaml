---
features:
  - |
    ``CutFidelityEstimator`` estimates the fidelity of a prepared state with an ideal circuit, using
    no gate across a cut. It is a ``BaseStateFidelity``, so it works in VQD. ``verify`` meets a stated
    error and confidence, and ``plan`` gives its cost beforehand.
