"""Run the manual's pages, or those named, and save each <name>_figure as docs/images/<name>.png."""

import doctest
import sys
from pathlib import Path

import matplotlib

matplotlib.use("agg")
DOCS = Path(__file__).parents[1] / "docs"
sys.path.insert(0, str(DOCS.parent))  # One page uses a stand-in from the benchmarks.

for page in [Path(name) for name in sys.argv[1:]] or sorted(DOCS.rglob("*.md")):
    if "_figure" in (text := page.read_text(encoding="utf-8")):
        test = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
        if doctest.DocTestRunner().run(test, clear_globs=False).failed:
            raise SystemExit(f"An example in {page.name} failed.")
        for name, figure in test.globs.items():
            if name.endswith("_figure"):
                figure.savefig(DOCS / "images" / f"{name.removesuffix('_figure')}.png", dpi=110)
