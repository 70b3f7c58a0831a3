"""The report, in a real browser: it works, asks the network for nothing, and logs no error."""

import re
import shutil

import pytest

from automaton import solve
from tests.support import AWKWARD, AWKWARD_MODEL, MODELS, close, example

_QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture
def opened(cli, tmp_path):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("no Chromium is installed")
    playwright = pytest.importorskip("playwright.sync_api")
    complaints, requests, path = [], [], tmp_path / "report.html"
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=program, args=_QUIET).new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("dialog", complaints.append)
        page.on("request", lambda request: requests.append(request.url))

        def open_report(*arguments):
            outcome = cli("report", *arguments, "-o", path)
            assert outcome.status == 0, outcome.err
            page.goto(path.as_uri())
            return page

        yield open_report
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert complaints == []
    assert set(requests) == {path.as_uri()}


def sections(page):
    return page.locator("section").evaluate_all("all => all.map(section => section.id)")


def test_a_model_of_rules(opened):
    page, solution = (
        opened(MODELS / "switch.py", "--vary", "Pk=0.5:1:6"),
        solve(example("switch.py")),
    )
    assert sections(page) == [
        "results",
        "curves",
        "matters",
        "sweeps",
        "model",
        "graph",
        "equations",
        "record",
    ]
    assert "560.34 h" in page.locator(".card").first.inner_text()
    assert page.locator("#equations .equation").count() == 13

    page.locator(".plot").first.hover()
    time, value = map(float, re.findall(r": (\S+)", page.locator(".tip").first.inner_text()))
    assert value == close(solution.reliability(time), 1e-4)

    page.click("#state-1")
    assert "V1=4, V2=3, V3=1" in page.inner_text("#state")
    assert "Pk/Tk" in page.inner_text("#state")
    failed = page.locator("#state-12 polygon").first
    before = failed.get_attribute("style")
    page.locator("input[type=range]").fill("40")
    page.click("#state-12")
    assert failed.get_attribute("style") != before
    assert f"at 1600 h: {solution.unreliability(1600):.6g}" in page.inner_text("#state")

    width = "document.querySelector('#graph .canvas svg').viewBox.baseVal.width"
    whole = page.evaluate(width)
    page.click("[data-zoom='1.4']")
    assert page.evaluate(width) == close(whole / 1.4, 1e-5)
    assert page.pdf().startswith(b"%PDF")


def test_names_stay_text(opened, rule_file):
    page = opened(rule_file(AWKWARD_MODEL), "--vary", f"rate {AWKWARD}=1,2")
    page.click("#state-0")
    assert page.inner_text("h1") == AWKWARD
    assert AWKWARD in page.inner_text("#state")
    assert f"cause {AWKWARD}" in page.inner_text("#causes")
    assert page.locator("img, main b:not(.card b)").count() == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pump_station.py", "cooling.xml"])
def test_a_structure_gets_its_diagram_and_cut_sets(opened, name):
    assert sections(opened(MODELS / name))[-5:] == [
        "matters",
        "model",
        "diagram",
        "cutsets",
        "record",
    ]


@pytest.mark.slow
def test_a_scheduled_model_shows_its_sil(opened):
    page = opened(MODELS / "shutdown.py", "-m", "pfd@1y")
    assert "SIL 4" in page.locator(".card").first.inner_text()
    assert '"proof test" takes place' in page.inner_text("#equations")


@pytest.mark.slow
def test_a_large_model_gives_a_small_report(cli, tmp_path):
    assert cli("report", MODELS / "plant.py", "-s", "n=10", "-o", tmp_path / "r.html").status == 0
    text = (tmp_path / "r.html").read_text()
    assert len(text) < 400_000
    assert "The equations: left out" in text


def test_a_safety_loop_leads_with_its_verdict_band_and_shares(opened):
    page = opened(
        MODELS / "safety_loop.py", "--require", "pfd@10y<1e-3", "--require", "pfd@10y<5e-4"
    )
    assert page.locator("#verdict strong").all_inner_texts() == ["Met", "Not met"]
    assert page.locator(".scale").count() == 1
    assert "pfh" not in page.inner_text("#results").lower()
    assert re.findall(r"[a-z]+(?=\t0)", page.inner_text("#causes")) == ["valves", "sensors"]
    assert "time (years)" in page.inner_text("#curves")
    assert "8760 h\t1y" in page.inner_text("#model")
    assert page.evaluate(
        "[...document.querySelectorAll('table')].every(x => x.offsetWidth <= "
        "x.parentNode.offsetWidth)"
    )


def test_a_repairable_system_shows_its_downtime_and_ranks_by_criticality(opened, rule_file):
    page = opened(rule_file("""
from automaton import Element, Structure, Parameter, Uniform
slow = Element("slow", rate=Parameter("L", 1e-4, uncertainty=Uniform(5e-5, 2e-4)), mttr=100)
model = Structure("s", works=Element("quick", rate=2e-4, mttr=1) & slow)
"""))  # fmt: skip
    up = 1 / (1 + 1e-2) / (1 + 2e-4)
    assert f"{365 * (1 - up):.3g} d" in page.inner_text(".cards")
    assert f"{8760 * 3e-4 * up:.3g}" in page.inner_text(".cards")
    assert page.locator("#matters td").first.inner_text() == "slow"
    assert "quick fails\t0.667" in page.inner_text("#matters")
    assert "95%" in page.inner_text("#uncertain")


def test_a_factor_has_no_unit_and_a_flat_curve_is_not_drawn(opened, rule_file):
    page = opened(rule_file("""
stress, L = Parameter("stress", 1.0), Parameter("L", 1e-3)
x, idle = Variable("x", 0), [Variable(f"idle_{k}", 0) for k in range(12)]
rules = [
    Rule("wears", when=x == 0, rate=stress * 1e-4, then={x: 1}),
    Rule("breaks", when=x == 1, rate=2 * L, then={x: 2}),
    Rule("is renewed", when=x == 2, every=1e6, then={x: 3}),
]
model = Model("m", state=[x, *idle], rules=rules, fails_when=x == 3)
"""), "-m", "unreliability@100")  # fmt: skip
    assert "stress\t1\nL\t0.001 /h" in page.inner_text("#model")
    assert "x, idle_0, idle_1" in page.inner_text("#model")
    assert "unreliability: left out, since it stays at 0 up to 100 h" in page.inner_text(".notes")
