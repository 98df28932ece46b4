"""The manual is true: its examples run, its links lead somewhere, and it leaves nothing out.

The blocks of a page that are fenced as `python` run in order, in one namespace and an empty
folder. Those fenced as `py` do not run.
"""

import ast
import inspect
import re
import shlex
import tomllib
from importlib import import_module
from inspect import get_annotations
from itertools import takewhile
from pathlib import Path

import pytest
import typer

import rld_opt as rld
from rld_opt.cli import main
from rld_opt.cli.app import application
from rld_opt.model.demand import TREE_KEYS
from rld_opt.model.file import bundled
from rld_opt.model.terms import TailLimit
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


def api_entries():
    """Each object that the API page documents, with the attributes that it lists."""
    pattern = r"(?m)^\.\. auto\w+:: ([\w.]+).*(?:\n +:members:(.*(?:\n {6}.*)*))?"
    for name, members in re.findall(pattern, read(DOCS / "api.md")):
        module, _, own = name.rpartition(".")
        yield getattr(import_module(module), own), re.findall(r"\w+", members)


def test_the_api_reference_has_every_public_name_and_each_functions_result():
    documented = {each.__name__ for each, _ in api_entries()}
    returned = {function.__annotations__["return"] for function in FUNCTIONS.values()}
    results = {getattr(kind, "__name__", kind) for kind in returned} - {"int", None}
    assert not (set(rld.__all__) | results) - documented


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_of_a_function_explains_its_arguments(name):
    arguments = set(inspect.signature(FUNCTIONS[name]).parameters) - {"model"}
    assert not arguments - set(re.findall(r"\w+", FUNCTIONS[name].__doc__))


def test_every_attribute_in_the_api_reference_has_a_docstring():
    """Sphinx would leave it out in silence."""

    def explained(owner, name):
        own = next(base for base in owner.__mro__ if name in {*vars(base), *get_annotations(base)})
        field = re.search(rf'(?m)^    {name}: .*\n    """', inspect.getsource(own))
        return field or (name not in get_annotations(own) and getattr(own, name).__doc__)

    listed = [(owner, name) for owner, members in api_entries() for name in members]
    assert (rld.Solution, "expected_cost") in listed
    assert not [pair for pair in listed if not explained(*pair)]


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
    assert not (keys | set(TREE_KEYS)) - named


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
