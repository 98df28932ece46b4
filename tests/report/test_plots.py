"""Every model plots, in any format, and leaves the user's Matplotlib as it was."""

import io
import xml.etree.ElementTree as ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import rld_opt as rld
from rld_opt.model.file import bundled
from rld_opt.report.marks import distinct_points, outline
from rld_opt.report.plots import save_plot
from rld_opt.report.scales import Numbers, brief
from rld_opt.report.style import labels
from tests.builders import row_of_markets
from tests.report.results import NAMES, result_of

MODELS = {name: model for name in bundled() if not (model := rld.load(name)).network}
SOLVES = [
    (name, method)
    for name, model in MODELS.items()
    for method in ("threshold", "lp")
    if not (model.history or model.series or (model.links and method == "threshold"))
]


@pytest.mark.parametrize(("name", "method"), SOLVES)
def test_a_bundled_model_plots_with_either_solver(name, method):
    model = MODELS[name]
    small = [2] + [1] * (len(model.markets) - 2) + [2] * (len(model.markets) > 1)
    cut = method == "lp" and not isinstance(model.demand, rld.Tree)
    figure = rld.solve(model, method=method, branches=small if cut else None).plot()
    assert isinstance(figure, Figure)
    assert figure.get_suptitle()[:20] == model.name[:20]
    assert all(axes.has_data() for axes in figure.axes)
    [demand] = [line for line in figure.axes[0].lines if line.get_label() == "net demand"]
    bottom, top = figure.axes[0].get_ylim()
    assert bottom < demand.get_ydata().min() <= demand.get_ydata().max() < top


def test_names_stay_text_whatever_the_users_settings_which_come_back():
    theirs = {"text.usetex": True, "svg.fonttype": "path", "font.size": 30.0}
    image = io.StringIO()
    with matplotlib.rc_context(theirs):
        result_of("solve").plot().savefig(image, format="svg")
        assert {key: matplotlib.rcParams[key] for key in theirs} == theirs
    drawing = ElementTree.fromstring(image.getvalue())
    assert {NAMES[0], NAMES[2]} <= {text.text for text in drawing.findall(".//{*}text")}
    assert not drawing.findall(".//{*}script")


@pytest.mark.parametrize(("ending", "start"), [("PNG", b"\x89PNG"), ("pdf", b"%PDF")])
def test_the_name_of_the_file_picks_the_format(ending, start, tmp_path):
    save_plot(result_of("worth"), tmp_path / f"plot.{ending}")
    assert (tmp_path / f"plot.{ending}").read_bytes().startswith(start)


def test_the_same_result_gives_the_same_bytes(tmp_path):
    for name in ("one.svg", "two.svg"):
        save_plot(rld.solve(row_of_markets([50], error_std=[100])), tmp_path / name)
    assert (tmp_path / "one.svg").read_bytes() == (tmp_path / "two.svg").read_bytes()


def test_a_name_that_tells_no_format_is_refused(tmp_path):
    with pytest.raises(rld.InputError, match=r"plot\.txt: .* \.png, \.svg"):
        save_plot(result_of("worth"), tmp_path / "plot.txt")
    assert not list(tmp_path.iterdir())


def test_long_names_that_differ_only_in_the_middle_stay_apart():
    short = labels([f"{'x' * 50}{middle}{'y' * 50}" for middle in "ab"], 20)
    assert short[0] != short[1]
    assert max(map(len, short)) <= 20


@pytest.mark.parametrize(
    ("ticks", "texts"),
    [
        ([0, 5e8, 1e9], ["0", "0.5B", "1B"]),
        ([57000.1, 57000.2], ["57,000.1", "57,000.2"]),
        ([-0.1, 1e-17, 0.1], ["\N{MINUS SIGN}0.1", "0", "0.1"]),
    ],
)
def test_a_tick_reads_without_an_offset(ticks, texts):
    assert Numbers().format_ticks(ticks) == texts


def test_a_label_keeps_three_digits():
    assert [brief(value) for value in (128_600_000, 5006.2, 0.16549)] == ["129M", "5,006", "0.165"]


def test_thinning_keeps_a_lone_spike():
    values = np.sin(np.arange(1_000_003) / 1e5)
    values[123_457] = 9
    for kept in (outline(values), distinct_points(np.arange(values.size), values)):
        assert 123_457 in kept
        assert kept.size < 1100
