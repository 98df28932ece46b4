"""A run of HiGHS that Ctrl-C can stop.

Python sees no signal while HiGHS runs, and HiGHS calls back neither in presolve nor in its
quadratic solver. So it runs in a thread of its own while Python waits.
"""

import threading
from concurrent.futures import Future, wait
from typing import Any

import highspy

_PATIENCE = 0.5
"""Seconds for an interrupted run to end. After that it is left to end in the background."""


def run_interruptibly(highs: Any) -> Any:
    """Like `highs.run()`, but raises `KeyboardInterrupt` soon after Ctrl-C."""
    ended: Future[Any] = Future()

    def run() -> None:
        try:
            status = highspy.Highs.run(highs)
            # On Windows, a thread that ends before its helpers can hang.
            highs.resetGlobalScheduler(False)
            ended.set_result(status)
        except Exception as error:  # Such as MemoryError, which the caller must see.
            ended.set_exception(error)

    try:
        threading.Thread(target=run, daemon=True).start()
        # On Windows, a wait without a timeout ignores Ctrl-C.
        while wait([ended], _PATIENCE).not_done:
            pass
    except KeyboardInterrupt:
        highs.setOptionValue("time_limit", 0.0)
        wait([ended], _PATIENCE)
        raise
    return ended.result()
