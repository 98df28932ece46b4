import math

import pytest
from PIL import Image

from validation.common import Run, new_figure, table

PAGE = "Above\n<!-- begin a -->\nold\n<!-- end a -->\n<!-- begin b -->\nkept\n<!-- end b -->\n"


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.md").write_text(PAGE)
    return tmp_path / "page.md"


@pytest.mark.parametrize(("value", "status"), [(1.05, 0), (1.2, 1), (0.8, 1), (math.nan, 1)])
def test_one_failed_claim_fails_the_run(value, status):
    run = Run()
    run.close("a value", value, 1, within=0.1)
    run.claim("a later claim", True)
    assert run.finish() == status


def test_a_full_run_rewrites_only_its_section_and_saves_its_picture(page):
    run = Run(docs=page.parent)
    run.write("page.md", "a", table(["name", "MW"], [["wind", 3]]))
    run.save("empty.png", new_figure(2, 1))
    assert page.read_text() == PAGE.replace("old", "| name | MW |\n| --- | ---: |\n| wind | 3 |")
    with Image.open(page.parent / "img" / "empty.png") as picture:
        assert picture.size == (220, 110)


def test_a_quick_run_writes_nothing(page):
    run = Run(quick=True, docs=page.parent)
    run.write("page.md", "a", "new")
    run.save("empty.png", new_figure())
    assert (list(page.parent.iterdir()), page.read_text()) == ([page], PAGE)


def test_a_page_without_the_markers_is_refused_and_left_alone(page):
    with pytest.raises(ValueError, match="begin c"):
        Run(docs=page.parent).write("page.md", "c", "new")
    assert page.read_text() == PAGE
