"""A result as one HTML file that opens offline."""

import io
import re
from collections.abc import Iterable
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from rld_opt.files.writing import StrPath, write_whole
from rld_opt.report.layout import Panel, compose
from rld_opt.report.plots import model_of, panels
from rld_opt.report.provenance import Provenance
from rld_opt.report.style import styled
from rld_opt.results.result import Result, printable
from rld_opt.version import __version__


@dataclass(frozen=True)
class _Chart:
    panel: Panel
    view_box: str
    drawing: Markup


def write_report(result: Result, path: StrPath, *, inputs: Iterable[StrPath] = ()) -> None:
    """Write a result as one HTML file that opens offline.

    The page leads with the answer in a sentence. Charts, tables and notes follow, and then the
    model and the version of rld_opt that made it.

    Parameters
    ----------
    result
        What `solve`, `backtest`, `sweep` or any other study returned.
    path
        The file, which is written whole or not at all.
    inputs
        Files never to write over. The data files of the model are kept safe in any case.
    """
    page = render(result)
    write_whole(path, page, inputs=[*inputs, *model_of(result).files()])


def render(result: Result) -> str:
    """The page: the answer, the charts, the tables and notes, and what they were made from."""
    charts = [_chart(panel, index) for index, panel in enumerate(panels(result))]
    model = model_of(result)
    folders = sorted({str(file.parent) for file in model.files() if file.is_absolute()}, key=len)
    environment = Environment(
        loader=PackageLoader("rld_opt.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["plain"] = lambda text: printable(_without(folders, text))
    return environment.get_template("report.html").render(
        kind=re.sub("(?<=[a-z])(?=[A-Z])", " ", type(result).__name__).capitalize(),
        summary=result.summary(),
        charts=charts,
        provenance=Provenance.of(model),
        version=__version__,
    )


def _without(folders: list[str], text: str) -> str:
    """A report is passed on, so it names files but not where they lie on this machine."""
    for folder in reversed(folders):
        text = re.sub(rf"(?<![\w.]){re.escape(folder)}[/\\]", "", text)
    return text


def _chart(panel: Panel, index: int) -> _Chart:
    """The panel as SVG to put inside the page, where all charts share one set of ids."""
    image = io.StringIO()
    with styled():
        compose([panel], titled=False).savefig(image, format="svg", metadata={"Date": None})
    found = re.search(r'viewBox="(.*?)".*?</metadata>(.*)</svg>', image.getvalue(), re.DOTALL)
    assert found is not None

    def renamed(tag: re.Match[str]) -> str:
        return re.sub(r'( id="|href="#|url\(#)', rf"\1chart{index}-", tag[0])

    # Matplotlib has escaped the users' names, so whatever lies in angle brackets is its own.
    return _Chart(panel, found[1], Markup(re.sub("<[^>]*>", renamed, found[2])))
