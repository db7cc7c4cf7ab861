---
features:
  - |
    Every class that runs circuits shows what it takes to be true of the service as ``service``,
    and takes corrections in an argument of that name. IonQ, AQT and Amazon Braket are recognised.
  - |
    Level 2 folds any native two-qubit gate, and returns Runtime's fields ``evs_extrapolated``,
    ``stds_extrapolated``, ``ensemble_stds_noise_factors`` and ``ensemble_standard_error``.
  - |
    Default layouts weigh readout and gate errors, and use the backend's transpiler plugins.
upgrade:
  - |
    An unknown sampler is taken to bill each circuit, and to take 10,000 shots a circuit and 50
    circuits a job. So it gets fewer circuits, in more jobs. For a wrapper round IBM's Sampler, pass
    ``service={"billed": ["job", "shot"], "max_shots": None, "max_circuits": None}``.
  - |
    A circuit that is narrower than the device and has no layout is moved to good qubits, even if it
    is in the device's gates. To choose its qubits, transpile it with an ``initial_layout``. Seeded
    results on a device change, so finish a run with a checkpoint before you upgrade.
  - |
    ``max_execution_time`` is kept by the estimator, and no longer sent to IBM's service.
fixes:
  - |
    A backend that returns counts alone, or memory as bit strings, gives the right value. A reply
    that contradicts the request raises an error.
  - |
    Readout is corrected by default wherever the target reports readout errors.
  - |
    Folded gates survive a service that optimises, or you are told that they did not. Noise factors
    such as 1.1 are realised exactly, gate labels are kept, and ``if_else`` is folded.
  - |
    An empty reply no longer loses a job's id, and a run goes on when the service closes its Batch.
  - |
    On a fully connected device with several kinds of two-qubit gate, a matrix compiles to the same
    circuit each time. So a resumed call finds the shots that it has paid for.
