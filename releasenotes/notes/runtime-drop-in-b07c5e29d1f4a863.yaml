---
features:
  - |
    ``XBMEstimator`` takes IBM Runtime's ``mode`` and ``options``, and follows an open ``Session``
    or ``Batch``. Every family takes a backend, a session or a batch in place of a sampler.
  - |
    Where jobs queue, a round is one job, with its calibration. ``XBMEstimator`` takes one or two
    at default shots and at most three for a precision. ``max_rounds`` sets the limit.
  - |
    ``XBMEstimator.forecast`` gives the jobs, shots and seconds of a call beforehand, and
    ``options.max_execution_time`` caps them. The job has ``job_ids()``, ``usage()`` and
    ``metrics()``.
upgrade:
  - |
    Seeded results change on Runtime's Sampler and on samplers of your own, since their shots are
    spent in fewer jobs. A checkpoint that began in format 1 keeps its old procedure.
  - |
    An estimator made with no sampler inside ``with Session(...)`` runs in that session. To
    simulate there, pass ``target=backend`` or ``default_precision=0``.
fixes:
  - |
    With twirling, error bars allow for the shots that share a randomisation, and no shots are added
    to the plan.
  - |
    ``rzz`` angles are folded into the range that hardware takes. Broken couplers are avoided.
  - |
    A calibration's age includes the time in the queue, and ``backend.refresh()`` is followed.
  - |
    A failed status poll no longer cancels a job. Runtime's deprecated ``SamplerV2`` can be seeded
    in local mode.
