"""Run the benchmarks and print each figure beside its target."""

import argparse
import inspect
import sys
from pathlib import Path

from . import (
    amplitude_device,
    amplitude_model,
    amplitude_peers,
    distillation,
    fidelity,
    fidelity_noise,
    interrupts,
    mps_ansatzes,
    mps_brickwork,
    mps_reuse,
    mps_speed,
    neural_fits,
    reliability,
    services,
    xbm_accuracy,
    xbm_jobs,
    xbm_matrix_free,
    xbm_mitigation,
    xbm_noise,
    xbm_paper,
    xbm_sharing,
    xbm_speed,
)
from .harness import describe_machine

BENCHMARKS = {
    function.__name__: function
    for module in (
        xbm_accuracy,
        xbm_sharing,
        xbm_jobs,
        services,
        xbm_speed,
        xbm_noise,
        xbm_mitigation,
        xbm_matrix_free,
        xbm_paper,
        amplitude_model,
        amplitude_device,
        amplitude_peers,
        mps_speed,
        mps_brickwork,
        mps_reuse,
        mps_ansatzes,
        fidelity,
        fidelity_noise,
        distillation,
        neural_fits,
        reliability,
        interrupts,
    )
    for function in module.ALL
}


def main() -> int:
    """Return 1 if a target was missed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)} (default: all)")
    parser.add_argument("--data", type=Path, help="a folder of public inputs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"unknown benchmarks: {', '.join(sorted(unknown))}")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"--data is not a folder: {arguments.data}")
    print(describe_machine())
    missed = False
    for name in arguments.names or BENCHMARKS:
        benchmark = BENCHMARKS[name]
        print(f"\n## {name}: {benchmark.__doc__.splitlines()[0]}", flush=True)
        needs_data = "data" in inspect.signature(benchmark).parameters
        if needs_data and arguments.data is None:
            print("skipped: it needs --data")
            continue
        for figure in benchmark(arguments.data) if needs_data else benchmark():
            print(figure, flush=True)
            missed |= figure.met is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
