"""Ctrl-C in the middle of a solve that would take minutes."""

import signal
import subprocess
import sys
import threading
import time

import highspy
import pytest

import rld_opt as rld
from tests.builders import fan, row_of_markets
from tests.lp.hard_program import even_split

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")


@pytest.fixture(autouse=True)
def python_hears_ctrl_c():
    """A shell starts its background jobs with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_the_command_ends_with_130_within_two_seconds():
    flags = ["--branches", "3", "--option", "presolve=off", "--option", "output_flag=true"]
    command = [sys.executable, "-m", "rld_opt", "solve", "example_2a", *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("simplex" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            assert process.wait(2) == 130
        finally:
            process.kill()


@pytest.mark.parametrize("solver", [None, "appsi_highs"])
def test_a_search_over_integers_stops_and_the_next_solve_works(solver, monkeypatch):
    model = row_of_markets([52], demand=fan([900, 1100]))
    program, run, ended = even_split(rld.build_lp(model)), highspy.Highs.run, threading.Event()
    ctrl_c = threading.Timer(0.1, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])

    def interrupted(highs):
        ctrl_c.start()
        run(highs)
        ended.set()

    start = time.monotonic()
    with monkeypatch.context() as patch:
        patch.setattr(highspy.Highs, "run", interrupted)
        with pytest.raises(KeyboardInterrupt):
            program.solve(solver=solver, time_limit=30)
    assert ended.wait(10)
    assert time.monotonic() - start < 15
    assert rld.solve(model, method="lp", solver=solver).expected_cost == pytest.approx(57_200)
