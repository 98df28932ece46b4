"""What every command does around its work: load the model, guard the outputs, show the result."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rld_opt.errors import InputError, located

if TYPE_CHECKING:
    from rld_opt.results.result import Result


class Run:
    """One command on one model. Making it reads the model and checks every output path.

    `reads` are inputs that the model does not name. `writes` are outputs, by their flags, that
    the command writes itself.
    """

    def __init__(
        self,
        source: str,
        data: Path | None,
        as_json: bool,
        out: Path | None = None,
        plot: Path | None = None,
        report: Path | None = None,
        *,
        reads: Iterable[Path] = (),
        writes: Mapping[str, Path | None] | None = None,
    ) -> None:
        from rld_opt.model.file import find, load

        self.source, self.as_json = source, as_json
        self.out, self.plot, self.report = out, plot, report
        self.model = load(source, data=data)
        outputs = {"--out": out, "--plot": plot, "--report": report}
        self.outputs = {flag: path for flag, path in (outputs | dict(writes or {})).items() if path}
        self.inputs = [find(source), *reads, *self.model.files()]
        if self.outputs:
            self._check_outputs()

    def _check_outputs(self) -> None:
        from rld_opt.files.writing import check_output, check_table

        if self.plot:
            from rld_opt.report.plots import check_plot

            check_plot(self.plot)
        flags: dict[str, str] = {}
        for flag, path in self.outputs.items():
            (check_table if flag == "--out" else check_output)(path, inputs=self.inputs)
            first = flags.setdefault(os.path.normcase(os.path.realpath(path)), flag)
            if first != flag:
                raise InputError(
                    f"{path}: both {first} and {flag} write it. Give each its own file."
                )

    @contextmanager
    def working(self) -> Iterator[None]:
        """Name the model in any error, and keep whatever libraries print off standard output."""
        with located(self.source), _stdout_on_stderr():
            yield

    @contextmanager
    def progressing(self, label: str) -> Iterator[Callable[[int, int], None] | None]:
        """As `working`, with a function of the work done and its total that draws a bar."""
        from rld_opt.report.terminal import progress_bar

        with self.working(), progress_bar(label) as progress:
            yield progress

    def finish(self, result: "Result") -> None:
        """Write the files first, so that they are there even if nobody reads the tables."""
        self._write(result)
        show(result, self.as_json, [f"Wrote {path}." for path in self.outputs.values()])

    def _write(self, result: "Result") -> None:
        if self.out:
            from rld_opt.files.writing import write_table

            write_table(result.to_frame(), self.out, inputs=self.inputs)
        if self.plot:
            from rld_opt.report.plots import save_plot

            save_plot(result, self.plot, inputs=self.inputs)
        if self.report:
            from rld_opt.report.page import write_report

            write_report(result, self.report, inputs=self.inputs)


def show(result: "Result", as_json: bool, notes: Iterable[str] = ()) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        from rld_opt.report.terminal import render

        summary = result.summary()
        emit(render(replace(summary, notes=[*summary.notes, *notes]), sys.stdout))


def say(*lines: str) -> None:
    from rld_opt.results.result import printable

    emit("".join(f"{printable(line)}\n" for line in lines))


def print_json(fields: Mapping[str, Any]) -> None:
    emit(json.dumps(fields, indent=2, allow_nan=False) + "\n")


def emit(text: str) -> None:
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"standard output cannot be written ({error.strerror}). "
            "Free some space, or send it elsewhere."
        ) from None


@contextmanager
def _stdout_on_stderr() -> Iterator[None]:
    """Solvers and worker processes write to the descriptor, and Pyomo logs to `sys.stdout`."""
    try:
        os.fstat(2)
        saved = os.dup(1)
    except OSError:
        saved = None
    else:
        os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        if saved is not None:
            os.dup2(saved, 1)
            os.close(saved)
