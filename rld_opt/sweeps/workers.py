"""Where a sweep's points run: here, in local processes, on a Dask cluster or in any executor."""

import logging
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, Future, as_completed
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from rld_opt.errors import InputError, Option, RldError, located
from rld_opt.values import whole

Tasks = Mapping[int, Any]
Submit = Callable[[Any], Future[Any]]
Keep = Callable[[int, Any], None]
Report = Callable[[], object]

_SCHEDULER = Option("scheduler")
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 30


class LostError(RldError):
    """Stands for the answer to a task that its worker did not return."""


@dataclass(frozen=True)
class Workers:
    """At most one of a number of local processes, an executor and a Dask scheduler's address."""

    jobs: int | None = None
    executor: Any = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        given = [Option(key) for key, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise InputError(given[0], " and ", given[1], " each say where to run. Keep one.")
        if self.jobs is not None:
            with located(Option("jobs")):
                whole(self.jobs)
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise InputError(
                _SCHEDULER,
                f': {self.scheduler!r:.60} is no address. Give one as "tcp://HOST:PORT".',
            )
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(
                f"executor: {self.executor!r:.60} has no submit(). Give an executor of "
                "concurrent.futures, or a Dask client."
            )

    def run(self, job: Callable[[Any], Any], tasks: Tasks, keep: Keep, report: Report) -> None:
        """Give `keep` each task's number and `job(task)` as soon as it is known, then `report`."""
        if not tasks or (self.jobs in (None, 1) and self.executor is self.scheduler is None):
            for number, task in tasks.items():
                keep(number, job(task))
                report()
        elif self.jobs is not None:
            _in_processes(self.jobs, _packed(job), tasks, keep, report)
        elif self.scheduler is not None:
            packed = _packed(job)
            with _client(self.scheduler) as client:
                _share(_to_cluster(client, packed), tasks, keep, report)
        elif hasattr(self.executor, "get_executor"):
            _share(_to_cluster(self.executor, _packed(job)), tasks, keep, report)
        else:
            _share(partial(self.executor.submit, _call, _packed(job)), tasks, keep, report)


def _share(submit: Submit, tasks: Tasks, keep: Keep, report: Report, cancel: bool = True) -> None:
    futures: dict[Future[Any], int] = {}
    try:
        for number, task in tasks.items():
            futures[_submitted(submit, task)] = number
        for future in as_completed(list(futures)):
            keep(futures[future], _answer(future))
            del futures[future]
            report()
    finally:
        # After an interruption, keep what has finished and start nothing more.
        started = [future for future in futures if not (cancel and future.cancel())]
        for future in started:
            if future.done() and future.exception() is None:
                keep(futures[future], future.result())


def _in_processes(count: int, packed: bytes, tasks: Tasks, keep: Keep, report: Report) -> None:
    """A process that dies, as for lack of memory, takes its pool with it.

    It held one of the first tasks that are left. Those run alone, and the rest in a new pool.
    """
    left = dict(tasks)

    def keep_answer(number: int, answer: Any) -> None:
        if not isinstance(answer, LostError):
            keep(number, answer)
            del left[number]

    def run(some: Tasks, keep: Keep) -> None:
        with _pool(min(count, len(some))) as pool:
            # The pool drops its own tasks when it is killed, and trips over cancelled ones.
            _share(lambda task: pool.submit(_call, packed, task), some, keep, report, cancel=False)

    while left:
        run(dict(left), keep_answer)
        for number in list(islice(left, count)):
            run({number: left.pop(number)}, keep)


@contextmanager
def _pool(count: int) -> Iterator[Executor]:
    """Unlike the standard pool, this one neither forks nor runs the user's script again."""
    from multiprocessing import Pipe

    from loky import ProcessPoolExecutor

    theirs, ours = Pipe(duplex=False)
    with theirs, ours:
        pool = ProcessPoolExecutor(count, initializer=_end_with_sweep, initargs=(theirs,))
        try:
            yield pool
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        pool.shutdown()


def _end_with_sweep(lifeline: Any) -> None:
    """A worker leaves Ctrl-C to the sweep, and ends when the sweep's end of `lifeline` closes."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            _SCHEDULER, ': a cluster needs Dask. Install it with pip install "rld_opt[cluster]".'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            _SCHEDULER,
            f': no Dask scheduler answers at "{address}" ({error}). Start one with '
            '"dask scheduler", and give the address that it prints.',
        ) from None
    # Dask logs a traceback when its scheduler stops. The points that fail say the same.
    logger = logging.getLogger("distributed.client")
    with ExitStack() as undo:
        undo.callback(setattr, logger, "disabled", logger.disabled)
        logger.disabled = True
        undo.enter_context(client)
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                _SCHEDULER, f': the cluster has no worker. Start some with "dask worker {address}".'
            ) from None
        yield client


def _to_cluster(client: Any, packed: bytes) -> Submit:
    """The job travels once. As a task, not scattered data, it survives the loss of its worker."""

    def call(packed: bytes, task: Any) -> Any:
        # Sent by value. A reference to `_call` would crash a worker that lacks this package.
        return pickle.loads(packed)(task)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        job = client.submit(bytes, packed, pure=False)
    return partial(client.get_executor(pure=False).submit, call, job)


def _packed(job: Callable[[Any], Any]) -> bytes:
    """By cloudpickle, so that a cost given as a lambda reaches any executor's workers."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise InputError(
            f"the model cannot be sent to workers ({error}). Run without them, or let its "
            "functions hold plain data only."
        ) from None


def _call(packed: bytes, task: Any) -> Any:
    return pickle.loads(packed)(task)


def _submitted(submit: Submit, task: Any) -> Future[Any]:
    """An executor that has broken fails the task, like those that it had already taken."""
    try:
        return submit(task)
    except RuntimeError as error:
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def _answer(future: Future[Any]) -> Any:
    try:
        return future.result()
    except CancelledError:
        return LostError("its task was cancelled, as when the cluster's scheduler stops.")
    except Exception as error:
        return LostError(f"its worker gave no answer ({type(error).__name__}: {error})")
