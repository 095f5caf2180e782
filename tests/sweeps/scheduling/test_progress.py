import io
import sys
from types import SimpleNamespace

import pytest

from odesweep.sweeps.formatting import byte_size, duration, percent
from odesweep.sweeps.scheduling.progress import Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def play(seconds, skipped=0, **options):
    """A run at ten points a second, refreshed every second."""
    now = [0.0]
    with Progress(10 * seconds + skipped, clock=lambda: now[0], **options) as progress:
        progress.skip(skipped)
        progress.begin()
        for _ in range(seconds):
            now[0] += 1
            progress.advance(10)
            progress.refresh()


def test_a_terminal_gets_one_line_that_is_redrawn_and_then_cleared(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    play(10)
    frames = sys.stderr.getvalue().split("\r")
    assert "\n" not in sys.stderr.getvalue()
    assert frames[5].strip() == "[#######-------] 50.0% of 100 points, 5.0 s, about 5.0 s left"
    assert max(map(len, frames)) < 80
    assert frames[-2].isspace()


def test_a_batch_log_gets_a_few_plain_lines(capsys):
    play(3600)
    output = capsys.readouterr()
    assert output.out == ""
    assert "\r" not in output.err
    assert 10 < len(output.err.splitlines()) < 40


def test_resumed_points_do_not_flatter_the_estimate(capsys):
    play(20, skipped=800)
    assert capsys.readouterr().err.startswith("85.0% of 1,000 points, 5.0 s, about 15.0 s left\n")


def test_a_notebook_gets_one_display_that_is_updated(monkeypatch, capsys):
    shown, updates = [], []

    def display(bundle, **_):
        shown.append(bundle)
        return SimpleNamespace(update=lambda bundle, **_: updates.append(bundle))

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    play(10)
    assert len(shown) == 1
    assert '<progress value="1.0000"' in updates[-1]["text/html"]
    assert capsys.readouterr().err == ""


def test_progress_can_be_switched_off(capsys):
    play(60, shown=False)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (percent(1, 10**9), "<0.1%"),
        (percent(10**9 - 1, 10**9), "99.9%"),
        (duration(59.97), "1 min 0 s"),
        (duration(7260), "2 h 1 min"),
        (byte_size(999_600), "1 MB"),
    ],
)
def test_rounding_does_not_mislead(text, expected):
    assert text == expected
