"""The manual is true: its examples run, its links lead somewhere, and it leaves nothing out.

The blocks of a page that are fenced as `python` run in order, in one namespace and an empty
folder. Those fenced as `py` do not run.
"""

import ast
import inspect
import re
import shlex
import tomllib
from itertools import takewhile
from pathlib import Path

import pytest
import typer

import rld_opt as rld
from rld_opt.cli import main
from rld_opt.cli.app import application
from rld_opt.model.file import bundled
from rld_opt.model.model import _TREE_KEYS
from rld_opt.model.terms import TailLimit
from rld_opt.replay.paths import Situation
from rld_opt.replay.scores import Estimate, Score, Scoreboard
from rld_opt.results.policy import Policy
from rld_opt.results.result import Result
from rld_opt.results.solution import MarketSolution
from rld_opt.trading.bids import Bids
from rld_opt.trading.risk import Risk
from validation.pages import FENCED, blocks, run_python

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PUBLIC = {name: getattr(rld, name) for name in rld.__all__}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}


def read(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return FENCED.sub("", read(page))


def quoted(page):
    """What the page sets in backticks."""
    return re.findall(r"`([^`\n]+)`", prose(page))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)$", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def for_each_page(language=None):
    pages = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
    chosen = [page for page in pages if language is None or blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@for_each_page("python")
def test_the_python_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_python(page)


def commands(page):
    """The arguments of each `rld` line in a `sh` block, up to a comment, a pipe or a redirect."""
    text = "\n".join(blocks(page, "sh")).replace("\\\n", "")
    lines = (shlex.split(line, comments=True) for line in re.findall(r"(?m)^rld (.*)", text))
    return [list(takewhile(lambda word: word not in ("|", ">", "&"), line)) for line in lines]


@for_each_page("sh")
def test_the_commands_of_a_page_and_their_options_exist(page):
    group = typer.main.get_command(application())
    for name, *arguments in commands(page):
        if not name.startswith("-") and "--help" not in arguments:
            group.commands[name].make_context(name, arguments)


@pytest.mark.parametrize(
    ("page", "answer"),
    [("tutorial", "150.9"), ("wind-trader", "24 blocks from 2025-05-02")],
)
def test_the_commands_of_a_guide_print_its_answer(page, answer, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {main(arguments) for arguments in commands(DOCS / f"{page}.md")} == {0}
    assert answer in capsys.readouterr().out


@for_each_page("toml")
def test_the_toml_of_a_page_parses_and_its_whole_models_load(page, tmp_path):
    for block in blocks(page, "toml"):
        keys = tomllib.loads(block)
        reads_a_tree = {"tree", "paths"} & set(keys.get("demand", ()))
        if "market" in keys and {"demand", "history"} & set(keys) and not reads_a_tree:
            (tmp_path / "model.toml").write_text(block, encoding="utf-8")
            model = rld.load(tmp_path / "model.toml", data=ROOT / "models")
            assert model.market_names == [market["name"] for market in keys["market"]]


@for_each_page()
def test_the_links_and_pictures_of_a_page_exist(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        found = target.exists() and (not anchor or anchor in anchors(target))
        if not found and not re.match(r"\w+:", link):
            broken.append(link)
    assert not broken


@for_each_page()
def test_the_generated_sections_of_a_page_are_filled(page):
    assert not re.findall(r"<!-- begin (\S+) -->\s*<!-- end", read(page))


def test_every_page_is_linked_from_the_readme():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", read(ROOT / "README.md")))
    assert not {page.name for page in DOCS.glob("*.md")} - linked


def test_every_picture_is_shown():
    text = "".join(map(read, [ROOT / "README.md", *DOCS.glob("*.md")]))
    assert not [file.name for file in (DOCS / "img").iterdir() if f"img/{file.name})" not in text]


def test_the_earnings_in_the_readme_are_those_of_the_backtests():
    claims = re.search(r"(?s)## What it earned(.*?)\n## ", read(ROOT / "README.md"))[1]
    table = re.search(r"(?m)^\| HEFTCom24 \|.*", read(DOCS / "backtest.md"))[0]
    figures = re.findall(r"\d+\.\d\d", claims)
    assert figures
    assert set(figures) <= set(re.findall(r"\d+\.\d\d", table))


def test_the_api_reference_has_every_public_name():
    named = {re.match(r"\w*", text)[0] for text in quoted(DOCS / "api.md")}
    assert not set(rld.__all__) - named


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_api_reference_has_the_signature_of_a_function(name):
    signature = inspect.signature(FUNCTIONS[name])
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    written = re.sub(r"\s+", " ", " ".join(blocks(DOCS / "api.md", "py")))
    assert f" {name}{inspect.Signature(bare)}" in written


def result_classes():
    """What the public functions return, and the parts of those results."""
    family = [Result]
    for result in family:
        family += result.__subclasses__()
    returned = [function.__annotations__["return"] for function in FUNCTIONS.values()]
    names = {getattr(result, "__name__", result) for result in returned}
    parts = [Result, Scoreboard, MarketSolution, Policy, Risk, Bids, Situation, Score, Estimate]
    return [result for result in family if result.__name__ in names] + parts


@pytest.mark.parametrize("result", result_classes(), ids=lambda result: result.__name__)
def test_the_api_reference_has_the_attributes_of_a_result(result):
    section = re.search(rf"(?ms)^### `{result.__name__}`.*?(?=^#|\Z)", prose(DOCS / "api.md"))
    assert section, "it needs a heading"
    named = set(re.findall(r"`(\w+)", section[0]))
    # Static methods only build the result. What a base class has stands under that one.
    own = {name for name, part in vars(result).items() if not isinstance(part, staticmethod)}
    inherited = {name for base in result.__bases__ for name in dir(base)} | {"model", "notes"}
    attributes = (own | set(inspect.get_annotations(result))) - inherited
    assert not {name for name in attributes if not name.startswith("_")} - named


def test_the_model_file_reference_has_every_key():
    pages = DOCS / "model-file.md", DOCS / "data-files.md"
    named = {word for page in pages for text in quoted(page) for word in re.findall(r"\w+", text)}
    tables = [table for table in PUBLIC.values() if hasattr(table, "model_fields")]
    keys = {
        field.serialization_alias or key
        for table in [*tables, TailLimit]
        for key, field in table.model_fields.items()
    }
    assert "max_lolp" in keys
    assert not (keys | set(_TREE_KEYS)) - named


def test_the_docs_name_every_bundled_model():
    text = "\n".join(map(read, DOCS.glob("*.md")))
    assert not [name for name in bundled() if not re.search(rf"\b{name}\b", text)]


@pytest.mark.parametrize("page", ["README.md", "docs/mathematics.md"])
def test_every_function_and_test_that_stands_for_a_theorem_exists(page):
    """The page writes each as a link from its name to its file."""
    links = re.findall(r"\[`([\w.]+)`\]\((?:\.\./)?([\w/]+\.py)\)", read(ROOT / page))
    links = [(name, file) for name, file in links if not name.endswith(".py")]
    assert len(links) >= 4
    assert not [(name, file) for name, file in links if name not in defined_in(ROOT / file)]


def defined_in(file):
    definitions = ast.FunctionDef | ast.ClassDef
    top = [node for node in ast.parse(read(file)).body if isinstance(node, definitions)]
    inner = [(node, part) for node in top for part in node.body if isinstance(part, definitions)]
    return {node.name for node in top} | {f"{node.name}.{part.name}" for node, part in inner}
