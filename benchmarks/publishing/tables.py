"""Rows as Markdown. A figure that misses its target is bold."""

from dataclasses import replace
from numbers import Integral

from ..harness import Target


def number(value, extra_digits=0):
    """Round to three digits from 1 up, and to two below."""
    size = abs(value)
    if 0.995 <= size < 1 and not extra_digits:
        return f"{value:.2f}"
    if isinstance(value, Integral) or size == 0 or (100 <= size < 10**6 and not extra_digits):
        return f"{value:,.0f}"
    if 10**-3 <= size < 10**6:
        return f"{value:#.{2 + (size >= 1) + extra_digits}g}".removesuffix(".")
    return f"{value:.{1 + extra_digits}e}".replace("e-0", "e-").replace("e+0", "e")


def limits(cell):
    """Say what the target is, if there is one."""
    low, high = (cell.at_least, cell.at_most) if isinstance(cell, Target) else (None, None)
    if low is None:
        return "" if high is None else f"≤ {high:g}"
    return f"≥ {low:g}" if high is None else f"{low:g} to {high:g}"


def text(cell):
    """Show a cell, without its target."""
    if cell is None or isinstance(cell, str):
        return (cell or "").replace("|", "\\|")
    if not isinstance(cell, Target):
        return number(cell)
    if not cell.missed:
        return number(cell.value)
    # A narrow miss keeps the digits that show it.
    shown = (number(cell.value, extra) for extra in range(5))
    missing = (s for s in shown if replace(cell, value=float(s.replace(",", ""))).missed)
    return f"**{next(missing, cell.value)}**"


def line(row):
    """One row, for a terminal."""
    cells = [
        f"{heading}: {text(cell).strip('*')}"
        + (f" [{limits(cell)}: {'MISSED' if cell.missed else 'met'}]" if limits(cell) else "")
        for heading, cell in row.items()
        if text(cell)
    ]
    return " | ".join(cells)


def tables(rows):
    """Yield a table for each first heading."""
    for first in dict.fromkeys(next(iter(row)) for row in rows):
        own = [row for row in rows if next(iter(row)) == first]
        headings = dict.fromkeys(key for row in own for key, cell in row.items() if text(cell))
        columns = [_column(heading, [row.get(heading) for row in own]) for heading in headings]
        yield "\n".join(f"| {' | '.join(cells)} |" for cells in zip(*columns, strict=True))


def _column(heading, cells):
    """A target that the whole column shares is stated once, in its heading."""
    shared = {limits(cell) for cell in cells if text(cell)}
    if len(shared) == 1 and shared != {""}:
        return [f"{heading} (target {shared.pop()})", "---", *map(text, cells)]
    return [heading, "---", *(text(c) + (f" ({limits(c)})" if limits(c) else "") for c in cells)]
