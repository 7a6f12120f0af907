import io
import itertools
import sys

import pytest

from bsstoolkit import progress


def shown(monkeypatch, items, *, terminal, worker=False):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "BAR_DELAY", 0)
    monkeypatch.setattr(progress, "parent_process", lambda: worker)
    assert list(progress.progress(items, "Working")) == [0, 1, 2, 3, 4]
    return stream.getvalue()


@pytest.mark.parametrize(
    ("terminal", "worker", "bar"), [(True, False, True), (False, False, False), (True, True, False)]
)
def test_a_bar_shows_only_on_the_main_process_terminal(terminal, worker, bar, monkeypatch):
    assert ("Working" in shown(monkeypatch, range(5), terminal=terminal, worker=worker)) == bar


def test_a_log_gets_a_line_now_and_then(monkeypatch):
    monkeypatch.setattr(progress, "monotonic", itertools.count(0, 10).__next__)
    known = shown(monkeypatch, range(5), terminal=False)
    assert known == "Working: 40%, about 30 s left\nWorking: 80%, about 10 s left\n"
    unknown = shown(monkeypatch, iter(range(5)), terminal=False)
    assert unknown == "Working: 20 s so far\nWorking: 40 s so far\n"
