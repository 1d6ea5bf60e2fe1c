"""The report, in a real browser."""

import json
import shutil

import numpy as np
import pytest

import moopmu
from tests.support import study_of

HOSTILE = "</script><b>"


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("needs Chromium")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--no-first-run",
    ]
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture
def visit(browser):
    """Opens a page, and afterwards checks that it logged nothing and asked for nothing else."""
    page, complaints, requests = browser.new_page(), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: requests.append(request.url))
    yield lambda path: page.goto(path.as_uri()) and page
    assert complaints == []
    assert len([url for url in requests if not url.startswith("data:")]) == 1
    page.close()


@pytest.mark.slow
def test_the_slider_picks_what_choose_does(front, run, tmp_path, visit):
    front.save(tmp_path)
    (tmp_path / "report.html").write_text("old")
    page, picks = visit(tmp_path / json.loads(run("report", "result.json", "--json")[1])["path"]), set()
    assert page.inner_text("h1").startswith(f"Install {front.choose().count} PMUs at buses")
    for share in (0, 0.1, 0.25, 0.5, 0.62, 0.8, 0.97, 1):
        page.fill("#weight", str(share))
        chosen = json.loads(run("choose", ".", "--weights", f"{share},{1 - share}", "--json")[1])
        pmus = chosen["front"][chosen["compromise"]]["pmus"]
        assert int(page.get_attribute("#pick", "data-index")) == chosen["compromise"]
        assert page.locator("#sites li").all_inner_texts() == [str(bus) for bus in pmus]
        assert page.locator("#network .pmu").count() == len(pmus)
        picks.add(len(pmus))
    assert len(picks) > 5
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")


@pytest.mark.slow
def test_a_hostile_name_stays_text(tmp_path, visit):
    (tmp_path / "edges.csv").write_text(f"from_bus,to_bus\na,{HOSTILE}\nb,{HOSTILE}\n$data,{HOSTILE}\n")
    result = moopmu.minimum(moopmu.Study(tmp_path / "edges.csv"))
    page = visit(moopmu.report(result.save(tmp_path / "out")))
    assert page.inner_text("h1") == f"Install 1 PMU at bus {HOSTILE}."
    assert page.inner_text("#sites") == HOSTILE
    assert page.locator("b").count() == 0
    assert "<b>" not in result._repr_html_()


@pytest.mark.slow
def test_a_rollout_is_shown_stage_by_stage(tmp_path, visit):
    page = visit(moopmu.rollout(study_of("ieee14"), [1, 2]).save(tmp_path) / "report.html")
    assert page.locator("#network .pmu").count() == 3
    page.select_option("#choice", "0")
    assert page.locator("#network .pmu").count() == 1
    assert page.inner_text("h1").startswith("By stage 1 of 2")


@pytest.mark.slow
def test_a_slider_for_each_weight_picks_what_choose_does(tmp_path, visit):
    own = [{"name": HOSTILE, "of": "flow", "branches": [[4, 7], [5, 6]]}]
    search = {"objective": ["voltage", HOSTILE, "redundancy"], "generations": 2}
    front = moopmu.plan(study_of("case14").replace(quantities=own, search=search))
    page, picks = visit(front.save(tmp_path) / "report.html"), set()
    assert page.locator("#front svg").count() == 3
    assert page.locator("#many-weights label").nth(2).inner_text() == f"{HOSTILE}: 25%"
    for weights in np.random.default_rng(0).random((12, 4)).round(2) ** 2:
        for number, weight in enumerate(weights.round(4).tolist()):
            page.fill(f"#weight-{number}", f"{weight:g}")
        picks.add(index := int(page.get_attribute("#pick", "data-index")))
        assert index == moopmu.choose(front, weights.round(4)).compromise
    assert len(picks) > 4
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
