"""What holds for all commands: their outputs, their failures and their start."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer

import rld_opt as rld
from rld_opt.cli.app import application

LINES = [
    "solve recorded.toml",
    "compare recorded.toml --branches 3",
    "dispatch recorded.toml --market intraday --forecast 900,950 --position 800 --steps 3",
    "simulate recorded.toml --paths 200",
    "fit recorded.toml",
    "backtest recorded.toml --test-from 2024-01-08",
    "sweep recorded.toml --vary error_scale=1,2",
    "worth recorded.toml",
    "closing recorded.toml --leads 2h,4h",
    "reserves recorded.toml --paths 2",
]
for_each_line = pytest.mark.parametrize("line", LINES, ids=lambda line: line.split()[0])
COMMANDS = typer.main.get_command(application()).commands


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], text=True, check=False, **options)


@for_each_line
def test_the_tables_fit_80_columns_and_the_rows_are_written(run, history, line):
    status, out, err = run(f"{line} --out rows.csv")
    assert (status, err) == (0, "")
    assert max(map(len, out.splitlines())) <= 80
    assert out.endswith("Wrote rows.csv.\n")
    assert len(pd.read_csv("rows.csv")) > 0


@for_each_line
def test_no_output_goes_over_an_input(run, history, line):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for flags in ("--out recorded.toml", "--out ./history.csv", "--report history.csv"):
        status, out, err = run(f"{line} {flags}")
        assert (status, out, "is an input" in err) == (2, "", True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@for_each_line
def test_the_result_goes_to_the_plot_and_the_report(run, history, line, monkeypatch):
    drawn = {}
    for writer in ("plots.save_plot", "page.write_report"):
        monkeypatch.setattr(
            f"rld_opt.report.{writer}", lambda result, path, inputs: drawn.update({path: result})
        )
    fields = run(f"{line} --plot a.png --report a.html --json").json
    assert {str(path): result.to_dict() for path, result in drawn.items()} == {
        "a.png": fields,
        "a.html": fields,
    }


def test_a_plot_and_a_report_are_written(run):
    line = "dispatch three_markets --market hour-ahead --forecast 1040 --position 872"
    assert run(f"{line} --plot a.png --report a.html").status == 0
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert "Buy 150.87 MW" in Path("a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "line", ["solve", "dispatch --market regulation --forecast 1000 --position 900 --bids"]
)
def test_a_day_of_minutes_is_summarised(run, line):
    status, out, _ = run(line, "four_markets_day")
    assert (status, "1,440" in out) == (0, True)
    assert len(out.splitlines()) < 80


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solv", "Did you mean 'solve'"),
        ("solve", "MODEL"),
        ("solve three_market", 'Did you mean "three_markets"'),
        ("solve three_markets --jsn", "--json"),
        ("solve three_markets --method simplex", "'threshold', 'lp'"),
        ("solve three_markets --branches many", '--branches: "many"'),
        ("solve three_markets --option presolve", "KEY=VALUE"),
        ("solve three_markets --plot a.txt --out a.csv", "no image format"),
        ("solve three_markets --out nowhere/a.csv", "no folder"),
        ("solve three_markets --out a.csv --report a.csv", "both --out and --report"),
        ("examples nothing", "no bundled model"),
        ("export three_markets program.txt", ".lp or .mps"),
        ("export recorded.toml history.csv", "is an input"),
        ("fit recorded.toml --save recorded.toml", "is an input"),
        ("fit three_markets", "no history"),
        ("dispatch three_markets --market day-ahead --forecast 9 --at noon", "--at: 'noon'"),
        ("dispatch three_markets --market day-ahead --forecast 9MW", "cannot be read"),
        ("dispatch three_markets --market day-ahead --forecast a.csv", "no such file"),
        ("dispatch three_markets --market day-ahead --forecast a.csv --out a.csv", "a.csv"),
        ("simulate three_markets --paths 0", "--paths: 0"),
        ("backtest recorded.toml", "--test-from"),
        ("backtest recorded.toml --test-from 2030-01-01", "--test-from: "),
        ("sweep three_markets --vary penalty.shortfal=1", "penalty.shortfall"),
        ("sweep three_markets --vary error_scale=1 --vary error_scale=2", "twice"),
        ("worth three_markets --less-error much", "0.1 or 10%"),
    ],
)
def test_bad_input_is_one_line_and_status_2_and_writes_nothing(run, history, line, message):
    before = set(Path().iterdir())
    status, out, err = run(f"{line} --json")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (KeyError("x"), 1, "RLD_TRACEBACK=1"),
        (MemoryError(), 2, "not enough memory"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_a_fault_shows_no_traceback_and_keeps_the_old_output(
    run, monkeypatch, fault, status, message
):
    def fail_midway(frame, path, **options):
        path.write_text("half a row")
        raise fault

    Path("rows.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fail_midway)
    ended = run("solve three_markets --out rows.csv")
    assert (ended.status, ended.err.count("\n"), message in ended.err) == (status, 1, True)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"rows.csv": "old"}


def test_names_stay_text_in_the_terminal_in_errors_and_in_a_csv(run):
    name = "=[red]a[/b]:smile:\x1b[2J"
    model = rld.load("three_markets")
    first, *later = model.markets
    model.replace(name=name, markets=[first.replace(name=name), *later]).save("model.toml")
    shown = run("solve model.toml --out rows.csv").out
    refused = run("dispatch model.toml --market nothing").err
    for text in (shown, refused):
        assert ("=[red]a[/b]:smile:" in text, "\x1b" in text) == (True, False)
    assert pd.read_csv("rows.csv")["market"][0] == f"'{name}"
    assert run("solve model.toml --json").json["markets"][0]["name"] == name


@pytest.mark.parametrize("command", COMMANDS)
def test_the_help_has_an_example_and_the_manual_every_flag(run, command):
    status, out, _ = run(f"{command} --help")
    assert (status, f"Example: rld {command}" in out) == (0, True)
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text(encoding="utf-8")
    shared, *sections = manual.split("\n## `rld ")
    (own,) = [section for section in sections if section.startswith(command)]
    flags = {flag for option in COMMANDS[command].params for flag in option.opts if "--" in flag}
    assert not flags - set(re.findall(r"--[\w-]+", shared + own))


def test_no_arguments_give_the_help_and_version_the_version(run):
    assert all(command in run("").out for command in COMMANDS)
    assert run("--version") == (0, f"rld {rld.__version__}\n", "")


def test_solving_three_markets_loads_no_heavy_library():
    ended = python(
        "-X", "importtime", "-m", "rld_opt", "solve", "three_markets", capture_output=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert ("57,002" in ended.stdout, "numpy" in loaded) == (True, True)
    assert not loaded & {"pyomo", "matplotlib", "scipy.stats", "pandas", "highspy", "networkx"}


@pytest.mark.skipif(os.name == "nt", reason="Windows reports a closed pipe in another way")
def test_a_reader_that_has_gone_ends_the_command_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    ended = python("-m", "rld_opt", "examples", stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (ended.returncode, ended.stderr) == (141, "")
