"""The reports in a real browser, at the widths of a desktop and of a phone."""

import os
import shutil

import pytest

import bayes_br as br
from bayes_br.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")]

SPILLING = """() => {
    const spills = element => element.scrollWidth > element.clientWidth + 1
        || element.getBoundingClientRect().right > innerWidth + 1;
    const isBlock = element => getComputedStyle(element).display != "inline";
    return [document.documentElement, ...document.querySelectorAll("body *")]
        .filter(element => isBlock(element) && !element.closest(".overview") && spills(element))
        .filter(element => !element.firstElementChild?.matches(".overview"))
        .map(element => element.tagName + " " + element.textContent.trim().slice(0, 40));
}"""


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (path := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=flags, chromium_sandbox=not is_root)


@pytest.fixture(scope="module")
def reports(small_maxima, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    small_maxima[:, :16].to_netcdf(folder / "maxima.nc")
    with pytest.raises(SystemExit, match="0"):
        flags = "--bootstrap 50 --draws 300 --anisotropic --quiet --out"
        main(["fit", str(folder / "maxima.nc"), *flags.split(), str(folder / "fit")])
    one = {"spline": "~ spline(enso, 3) * cyclic(month, 4)", "constant": "~ 1"}
    quick = {"n": 50, "method": "laplace", "random_seed": 1, "progressbar": False}
    br.study(small_maxima[:, :16], folder / "study", candidates=one, **quick)
    return folder


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize("kind", ["fit", "study"])
def test_a_report_fits_the_screen_and_asks_nothing_of_the_network(browser, reports, kind, width):
    page, asked = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(address := (reports / kind / "report.html").as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    assert [url for url in asked if not url.startswith("data:")] == [address]
    # A study's overviews have a column for each comparison, and may scroll in their own frames.
    assert page.evaluate(SPILLING) == []
    images = page.evaluate("[...document.images].map(one => [one.alt, one.naturalWidth])")
    assert len(images) >= 12 and all(len(alt) > 25 and drawn > 0 for alt, drawn in images)
    assert "Not drawn" not in page.content()
    assert ("Rank plots" in page.content()) == (kind == "fit")
