---
features:
  - |
    ``CutFidelityEstimator(method="uncut")`` undoes the whole ideal circuit. Where gates are known
    to be noiseless and no ``partition`` is given, ``run`` chooses it, so that a fidelity near 1 is
    as precise as by ``ComputeUncompute``.
fixes:
  - |
    Every public class can be subclassed, copied, pickled and patched. To change the settings of a
    shallow copy leaves the original as it is.
  - |
    A shadow that is collected for some observables serves all others with the same masks. That can
    double its circuits.
