"""Reports as a reader sees them, in headless Chromium."""

import os
import shutil

import pytest

import rld_opt as rld
from tests.report.results import KINDS, TITLE, result_of

WIDTHS = {"desktop": 1280, "phone": 360}
MEASURE = """() => {
    const all = (selector, within = document) => [...within.querySelectorAll(selector)];
    const box = element => element.getBoundingClientRect();
    const sticksOut = (inner, outer) =>
        inner.left < outer.left - 2 || inner.right > outer.right + 2 ||
        inner.top < outer.top - 2 || inner.bottom > outer.bottom + 2;
    const hidden = element => element.scrollWidth - element.clientWidth;
    return {
        sideways: Math.max(...[document.documentElement, ...all(".scrolls, pre")].map(hidden)),
        answerEnds: box(document.querySelector(".answer")).bottom,
        charts: all("figure svg").map(svg => ({
            width: box(svg).width,
            marks: all("[clip-path]", svg).filter(mark => box(mark).width > 0).length,
            smallestText: Math.min(...all("text", svg).map(
                text => parseFloat(getComputedStyle(text).fontSize) * svg.getScreenCTM().a)),
            cutOff: all("text", svg).filter(text => sticksOut(box(text), box(svg)))
                .map(text => text.textContent),
        })),
    };
}"""


def no_browser(reason):
    if os.environ.get("RLD_REQUIRE_BROWSER"):
        pytest.fail(f"RLD_REQUIRE_BROWSER is set, but {reason}", pytrace=False)
    pytest.skip(f"the reports are not opened in a browser, as {reason}")


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        no_browser("there is no chromium on the PATH")
    try:
        from playwright.sync_api import Error, sync_playwright
    except ImportError:
        no_browser("Playwright is not installed")
    with sync_playwright() as playwright:
        try:
            started = playwright.chromium.launch(executable_path=program)
        except Error as error:
            no_browser(f"{program} does not start: {error.message.splitlines()[0]}")
        yield started
        started.close()


@pytest.fixture(scope="module")
def tab(browser):
    """An offline page, and a list of its requests, console messages, errors and dialogs."""
    page, events = browser.new_page(offline=True), []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", lambda message: events.append(f"console: {message.text}"))
    page.on("pageerror", lambda error: events.append(f"error: {error}"))
    page.on("dialog", lambda dialog: (events.append("dialog"), dialog.dismiss()))
    return page, events


def opened(tab, file):
    page, events = tab
    events.clear()
    page.goto(file.as_uri())
    return page


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_shows_its_answer_and_charts_offline_on_a_desktop_and_a_phone(kind, tab, tmp_path):
    result, file = result_of(kind), tmp_path / "report.html"
    rld.write_report(result, file)
    page = opened(tab, file)
    assert page.text_content(".answer") == result.summary().headline
    assert page.text_content("h1") in (TITLE, rld.load("example_1").name)
    assert page.locator("script, img").count() == 0
    for device, width in WIDTHS.items():
        page.set_viewport_size({"width": width, "height": 740})
        seen = page.evaluate(MEASURE)
        assert seen["sideways"] == 0, device
        assert seen["answerEnds"] < 740, device
        assert len(seen["charts"]) >= 2
        for chart in seen["charts"]:
            assert 300 <= chart["width"] <= width, device
            assert chart["marks"] >= 1, device
            assert chart["smallestText"] >= 8, device
            assert chart["cutOff"] == [], device
    assert tab[1] == [file.as_uri()]


def test_a_page_that_fetches_fails_or_overflows_is_noticed(tab, tmp_path):
    file = tmp_path / "faulty.html"
    file.write_text(
        '<p class="answer" style="width: 3000px"><img src="gone.png"><script>f()</script>'
    )
    page = opened(tab, file)
    assert page.evaluate(MEASURE)["sideways"] > 0
    assert (tmp_path / "gone.png").as_uri() in tab[1]
    assert any(event.startswith("error: f is not defined") for event in tab[1])
