"""Fill in the figures of the README and the manual. CONTRIBUTING.md describes the marks."""

import inspect
import re
from pathlib import Path

from .tables import tables, text

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^<!-- measured: ([\w ]+) -->\n.*?^<!-- end -->$", re.MULTILINE | re.DOTALL)
QUOTE = re.compile(r'\[([^][]*)\]\(([^ )]+) "(\w+) / ([^"]+?) / ([^"]+)"\)')
FOOT = "<!-- set-up -->"


def pages():
    """Every file that may hold a measured figure."""
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def filled(page, benchmarks, records):
    """Return the text of a page, with each block and each quoted figure as the records have it."""
    names = [name for block in BLOCK.findall(page) for name in block.split()]
    if unknown := set(names) - set(benchmarks):
        raise ValueError(f"A page asks for unknown benchmarks: {', '.join(sorted(unknown))}.")
    page = BLOCK.sub(lambda match: _block(match[1].split(), benchmarks, records), page)
    page = QUOTE.sub(lambda match: _quote(match, records), page.split(f"\n{FOOT}")[0])
    ran = {name: records[name] for name in names if name in records}
    return f"{page}\n{FOOT}\n\n## Set-up\n\n{_set_up(ran)}\n" if ran else page


def _set_up(records):
    """The usual machine and versions, and what differed for any benchmark."""
    groups = {}
    for name, record in records.items():
        groups.setdefault((record["machine"], *record["versions"].split(", ")), []).append(name)
    usual = max(groups, key=lambda each: len(groups[each]))
    sentences = [f"Bold figures miss their target. Measured on {', '.join(usual)}."]
    for each, names in groups.items():
        if others := [part for part in each if part not in usual]:
            sentences.append(f"{_listed(names)} had {', '.join(others)}.")
    return " ".join(sentences)


def _listed(names):
    return ", ".join(f"`{name}`" for name in names)


def _block(names, benchmarks, records):
    """The methods, the tables, and when they were measured."""
    ran = [name for name in names if name in records]
    parts = [" ".join(inspect.getdoc(benchmarks[name]) for name in ran).replace("``", "`")]
    parts += tables([row for name in ran for row in records[name]["rows"]])
    for day in sorted({records[name]["date"] for name in ran}):
        own = [name for name in ran if records[name]["date"] == day]
        seconds = sum(records[name]["cpu_seconds"] for name in own)
        parts.append(f"<sub>{_listed(own)}: {day}, {seconds} CPU seconds.</sub>")
    if len(ran) < len(names):
        parts.append(f"Not yet measured: {_listed(name for name in names if name not in ran)}.")
    return "\n\n".join(
        [f"<!-- measured: {' '.join(names)} -->", *filter(None, parts), "<!-- end -->"]
    )


def _quote(match, records):
    """One cell, to as many decimals as the page gave it."""
    old, _, name, label, heading = match.groups()
    rows = records[name]["rows"] if name in records else []
    named = [row for row in rows if text(next(iter(row.values()))) == label]
    cells = [row[heading] for row in named if heading in row]
    if len(cells) != 1:
        raise ValueError(f"{match[0]} must name one measured cell, but names {len(cells)}.")
    new = text(cells[0]).strip("*")
    if not isinstance(cells[0], str) and re.fullmatch(r"-?[\d,]+(\.\d+)?", old):
        new = f"{float(cells[0]):,.{len(old.partition('.')[2])}f}"
    return f"[{new}{match[0][1 + len(old) :]}"
