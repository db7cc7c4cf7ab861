"""The benchmarks' command, and that the manual shows what was measured."""

import inspect
import re

import numpy as np
import pytest

from benchmarks import __main__ as command
from benchmarks.harness import Figure, Target
from benchmarks.publishing import pages, pictures, records, tables

PAGE = "# Title\n\n<!-- measured: errors -->\nOld figures\n<!-- end -->\n\nProse.\n"


def errors():
    """How it was measured."""
    yield {"State": "GHZ", "Shots": np.int64(4096), "Ratio": Target(np.float32(81.26), 15)}
    yield {"State": "W", "Shots": 100, "Ratio": Target(14.996, 15)}
    yield Figure("Seconds", 0.25, at_most=1)


errors.__module__ = "benchmarks.family.module"


@pytest.fixture
def stored(tmp_path):
    (tmp_path / "family").mkdir()
    records.save(errors, list(errors()), 12.3, tmp_path)
    return records.load(tmp_path)


def test_a_page_gets_the_method_the_tables_and_the_set_up(stored):
    page = pages.filled(PAGE, {"errors": errors}, stored)
    table = "| State | Shots | Ratio (target ≥ 15) |\n| --- | --- | --- |\n| GHZ | 4,096 | 81.3 |\n"
    assert f"How it was measured.\n\n{table}| W | 100 | **14.996** |\n" in page
    assert "| Figure | Found (target ≤ 1) |" in page
    assert "12 CPU seconds" in page
    assert f"numpy {np.__version__}" in page
    assert "Old figures" not in page
    assert "\nProse.\n" in page
    assert pages.filled(page, {"errors": errors}, stored) == page


@pytest.mark.parametrize(("old", "new"), [("7", "81"), ("7.00", "81.26"), ("?", "81.3")])
def test_a_quoted_figure_is_rewritten(stored, old, new):
    quote = 'It is [{}](page.md "errors / GHZ / Ratio") times better.'
    assert pages.filled(quote.format(old), {}, stored) == quote.format(new)


@pytest.mark.parametrize(
    "page", [PAGE, '[1](a.md "errors / Bell / Ratio")', '[1](a.md "other / GHZ / Ratio")']
)
def test_a_mark_that_names_nothing_is_refused(stored, page):
    with pytest.raises(ValueError, match=r"unknown benchmarks|names 0"):
        pages.filled(page, {}, stored)


def test_targets_that_differ_stand_in_their_cells():
    rows = [Figure("a", 2.0, 1, 3), Figure("b", np.nan, at_most=1), Figure("c", 2.5e-7)]
    (table,) = tables.tables(rows)
    assert table.splitlines()[2:] == [
        "| a | 2.00 (1 to 3) |",
        "| b | **nan** (≤ 1) |",
        "| c | 2.5e-7 |",
    ]


def test_a_family_runs_and_a_miss_sets_the_exit_status(monkeypatch, capsys):
    monkeypatch.setattr(command, "BENCHMARKS", {"errors": errors})
    monkeypatch.setattr(command, "FAMILIES", ["family"])
    assert command.main(["family", "--print-only"]) == 1
    assert "Ratio: 14.996 [≥ 15: MISSED]" in capsys.readouterr().out


def test_the_readme_and_the_manual_show_the_stored_results():
    found = records.load()
    assert found.keys() <= command.BENCHMARKS.keys()
    for path in pages.pages():
        page = path.read_text(encoding="utf-8")
        assert pages.filled(page, command.BENCHMARKS, found) == page, "Run with --redraw."


def test_every_plot_can_be_drawn_from_the_stored_results(monkeypatch, tmp_path):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(pictures, "IMAGES", tmp_path)
    found = records.load()
    for plot in command.PLOTS:
        assert inspect.signature(plot).parameters.keys() <= command.BENCHMARKS.keys()
        pictures.draw(plot, found)
    manual = "".join(path.read_text(encoding="utf-8") for path in pages.pages())
    shown = set(re.findall(r"images/(\w+)\.png", manual))
    drawn = {path.stem for path in tmp_path.iterdir()}
    assert shown & {plot.__name__ for plot in command.PLOTS} == drawn
