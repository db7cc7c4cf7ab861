"""Draw the plots of the benchmarks, and the pictures of the manual's examples."""

import doctest
import inspect
import math

from .pages import ROOT, pages

IMAGES = ROOT / "docs" / "images"
# From Okabe and Ito's palette for colour-blind readers. Peers are grey or orange, and we are blue.
GREY, ORANGE, SKY, BLUE, GREEN = "#999999", "#E69F00", "#56B4E9", "#0060A0", "#009E73"


def panels(count=1, height=3.5):
    """Return a figure as wide as a page, and its axes from left to right."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def dots(axes, rows, colours, label):
    """Give each row a line, with a dot for each heading in ``colours``, on a log scale."""
    rows = [row for row in rows if colours.keys() & row.keys()]
    for (heading, colour), marker in zip(colours.items(), "sD^vo"[-len(colours) :], strict=True):
        values = [float(row.get(heading, math.nan)) for row in rows]
        axes.plot(values, range(len(rows)), marker, color=colour, label=heading)
    axes.set_yticks(range(len(rows)), [next(iter(row.values())) for row in rows])
    axes.set(xscale="log", xlabel=label, ylabel=next(iter(rows[0])), ylim=(len(rows) - 0.5, -0.5))
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(colours), frameon=False)


def draw(plot, records):
    """Save a plot under its name. Each of its parameters names a benchmark, and gets its rows."""
    names = inspect.signature(plot).parameters
    if names.keys() <= records.keys():
        figure = plot(*(records[name]["rows"] for name in names))
        figure.savefig(IMAGES / f"{plot.__name__}.png", dpi=110)


def draw_examples(paths=None):
    """Run the pages' examples, and save each ``<name>_figure`` as ``<name>.png``."""
    import matplotlib

    matplotlib.use("agg")
    for path in paths or pages():
        if "_figure" in (page := path.read_text(encoding="utf-8")):
            test = doctest.DocTestParser().get_doctest(page, {}, path.name, str(path), 0)
            if doctest.DocTestRunner().run(test, clear_globs=False).failed:
                raise SystemExit(f"An example in {path.name} failed.")
            for name, figure in test.globs.items():
                if name.endswith("_figure"):
                    figure.savefig(IMAGES / f"{name.removesuffix('_figure')}.png", dpi=110)
