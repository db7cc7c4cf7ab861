---
features:
  - |
    Everything that runs circuits takes ``checkpoint``, a folder that journals each job. After a crash
    the same program replays what came back and goes on. ``SamplerJobError`` holds the results of a call
    in which only some jobs failed, and ``cancel()`` reaches the sampler's jobs.
  - |
    ``executor`` spreads simulation, parameter rows, restarts and bootstrap fits over any
    ``concurrent.futures.Executor``, such as a Dask cluster's, without changing a seeded result.
  - |
    Long work shows a progress bar, and the logger ``qiskit_xtools`` reports the rest.
    ``plot_estimates``, ``plot_fidelities`` and ``plot_training`` draw results.
