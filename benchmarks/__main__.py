"""Run benchmarks, print each figure beside its target, and write them into the manual."""

import argparse
import inspect
import os
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

from .harness import Target
from .publishing import pages, pictures, records, tables

# The peer that needs an environment of its own is left out.
MODULES = [
    import_module(module.name)
    for module in walk_packages([str(Path(__file__).parent)], f"{__package__}.")
    if not module.name.endswith(("__main__", "tequila_splitting"))
]
BENCHMARKS = {each.__name__: each for module in MODULES for each in getattr(module, "ALL", ())}
PLOTS = [each for module in MODULES for each in getattr(module, "PLOTS", ())]
FAMILIES = sorted(set(map(records.family, BENCHMARKS.values())))


def run(benchmark, data):
    """Print its rows as they come. Return them and the CPU seconds, or nothing if it cannot run."""
    print(f"\n## {benchmark.__name__}: {benchmark.__doc__.splitlines()[0]}", flush=True)
    needs_data = "data" in inspect.signature(benchmark).parameters
    if needs_data and data is None:
        print("skipped: it needs --data")
        return [], 0
    rows, start = [], sum(os.times()[:4])
    for row in benchmark(data) if needs_data else benchmark():
        print(tables.line(row), flush=True)
        rows.append(row)
    return rows, sum(os.times()[:4]) - start


def redraw(changed):
    """Fill in every page, and draw the plots that show any of the benchmarks named."""
    found = records.load()
    for path in pages.pages():
        old = path.read_text(encoding="utf-8")
        if (new := pages.filled(old, BENCHMARKS, found)) != old:
            path.write_text(new, encoding="utf-8")
    for plot in PLOTS:
        if inspect.signature(plot).parameters.keys() & changed:
            pictures.draw(plot, found)


def main(arguments=None) -> int:
    """Return 1 if a target was missed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        help=f"families ({', '.join(FAMILIES)}) or benchmarks ({', '.join(BENCHMARKS)}); "
        "'examples' for the pictures of the manual's examples, or the path of one page for its "
        "own (default: all)",
    )
    parser.add_argument("--data", type=Path, help="a folder of public inputs")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--redraw", action="store_true", help="use the stored results; run nothing")
    mode.add_argument("--print-only", action="store_true", help="write nothing")
    options = parser.parse_args(arguments)
    names = options.names or FAMILIES + ["examples"] * (not options.redraw)
    paths = [Path(name) for name in names if name.endswith(".md") and Path(name).is_file()]
    known = {*BENCHMARKS, *FAMILIES, "examples"}
    if unknown := {name for name in names if name not in known and Path(name) not in paths}:
        parser.error(f"unknown benchmarks: {', '.join(sorted(unknown))}")
    if options.data and not options.data.is_dir():
        parser.error(f"--data is not a folder: {options.data}")
    chosen = {
        own: each
        for name in names
        for own, each in BENCHMARKS.items()
        if name in (own, records.family(each))
    }
    missed = False
    if not options.redraw:
        print(f"{records.machine()}, {records.versions()}")
        for benchmark in chosen.values():
            rows, seconds = run(benchmark, options.data)
            missed |= any(isinstance(c, Target) and c.missed for row in rows for c in row.values())
            if rows and not options.print_only:
                records.save(benchmark, rows, seconds)
    if not options.print_only:
        redraw(chosen.keys())
        if paths or "examples" in names:
            pictures.draw_examples(None if "examples" in names else paths)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
