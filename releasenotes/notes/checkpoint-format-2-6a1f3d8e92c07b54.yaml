---
features:
  - |
    Checkpoints are written in format 2, which stores each call's request, circuits, counts and
    result. A finished call replays under any later version. An unfinished one keeps the shots of
    every circuit that still matches. Format-1 folders resume as before.
  - |
    ``read_checkpoint(folder)`` returns the calls in a checkpoint, with their counts and job ids.
upgrade:
  - |
    Given a device as ``target``, the built-in simulator spends its shots as that device would: the
    same grouping, rounds and readout calibration. Seeded results with ``sampler=None`` and such a
    target therefore change. ``readout_mitigation=False`` leaves the calibration out.
