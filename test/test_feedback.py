import io
import logging
import sys
import time
from types import SimpleNamespace

import pytest

from qiskit_xtools._utils import _feedback

from .programs import distillation, sweep
from .stand_ins import ServedSampler
from .test_executor import trained


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown(monkeypatch):
    def run(stream, work):
        monkeypatch.setattr(_feedback, "DELAY_SECONDS", 0)
        monkeypatch.setattr(sys, "stderr", stream)
        work()
        return stream.getvalue()

    return run


@pytest.mark.parametrize(
    ("work", "label"),
    [
        (lambda: sweep(None), "Parameter rows"),
        (lambda: sweep(ServedSampler()), "Sampler jobs"),
        (lambda: distillation(None, seed=1), "Bootstrap fits"),
        (trained, "Restarts"),
    ],
)
def test_bars_show_on_a_terminal_and_nowhere_else(work, label, shown):
    assert label in shown(Terminal(), work)
    assert shown(io.StringIO(), work) == ""


def test_bars_show_in_a_notebook_but_not_inside_each_other(shown, monkeypatch):
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(_feedback, "find_spec", lambda _: None)
    text = shown(io.StringIO(), trained)
    assert "Restarts" in text
    assert "Iterations" not in text


def test_short_work_shows_no_bar(monkeypatch):
    monkeypatch.setattr(_feedback, "DELAY_SECONDS", 1000)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    sweep(None)
    assert terminal.getvalue() == ""


def test_short_steps_of_a_long_wait_show_bars(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with _feedback.as_one_wait():
        later = time.monotonic() + 60
        monkeypatch.setattr(time, "monotonic", lambda: later)
        with _feedback.progress("Step", 1) as advance:
            advance(1)
    assert "Step" in terminal.getvalue()


def test_the_log_names_each_job_and_each_replay(caplog, tmp_path):
    caplog.set_level(logging.INFO, "qiskit_xtools")
    sweep(sampler := ServedSampler(), checkpoint=tmp_path)
    assert all(f"Submitted job {job.job_id()}" in caplog.text for job in sampler.log.jobs)
    caplog.clear()
    sweep(ServedSampler(), checkpoint=tmp_path)
    assert "Replayed" in caplog.text
    assert "Submitted" not in caplog.text
