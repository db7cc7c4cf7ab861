"""Run the benchmarks and print each figure beside its target."""

import argparse
import inspect
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

from .harness import describe_machine

# A module lists its benchmarks in ALL. The peer that needs an environment of its own is left out.
BENCHMARKS = {
    function.__name__: function
    for module in walk_packages([str(Path(__file__).parent)], f"{__package__}.")
    if not module.name.endswith(("__main__", "tequila_splitting"))
    for function in getattr(import_module(module.name), "ALL", ())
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
