"""A run's page in a real browser: whatever the reader chooses, it agrees with results.nc."""

import io
import itertools
import re
import unicodedata
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import urlencode
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pdfminer.high_level import extract_pages
from pdfminer.layout import LTChar, LTTextContainer

import mse
from pages import assert_no_labels_cross, assert_shown, cells, opened
from support import NAMES, run

RATES = dict(zip(NAMES, (0.05, 0.1, 0.101, 0.6), strict=True))
LABELS = {name: f"{name} label" for name in NAMES} | {"ramp": "Ramp"}
WEIGHTS = {"base": 0.75, "poor": 0.25}
LIMIT = 0.3
SETTINGS = {
    "title": NAMES[0],
    "question": NAMES[0],
    "objective": "mean_tac",
    "only": ["ramp", *NAMES],
    "metrics.p_mmb_below_bmsy.at_most": LIMIT,
    "scenarios": {
        "base": {"weight": 3},
        "poor": {"model": {"recruitment": {"future": {"multiplier": 0.85}}}},
        "dire": {"model": {"recruitment": {"future": {"multiplier": 0.1}}}, "role": "robustness"},
    },
    "scenarios.dire.description": NAMES[0],
    "strategies": {
        name: {
            "rule": {"name": "constant_rate", "rate": rate},
            "label": LABELS[name],
            "description": NAMES[0],
        }
        for name, rate in RATES.items()
    },
}
TONNES = {"t": 1, "kt": 1000, "million lb": 453.59237}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("run")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mse.StudyWarning)
        run("starter", settings=SETTINGS, replicates=20, years=24, out=path)
    return path


@pytest.fixture(scope="module")
def results(folder):
    return mse.open_run(folder)


@pytest.fixture
def page(browser, folder):
    with opened(browser, folder) as own:
        yield own


@dataclass(frozen=True)
class Chosen:
    """A reader's choices, and what results.nc says under them, worked out without the package."""

    results: object
    scenario: str = "(all)"
    years: tuple = (2030, 2048)
    unit: str = "t"
    baseline: str = ""
    shown: tuple = ("ramp", *NAMES)

    def yearly(self, metric):
        stored = self.results.sel(year=slice(*self.years))
        target = self.results.bmsy[0, 0, 0, 0].item()
        last_tac = stored.tac.shift(year=1)
        return {
            "mean_tac": lambda: stored.tac / TONNES[self.unit],
            "mean_catch (added)": lambda: stored.retained_catch / TONNES[self.unit],
            "mean_mmb": lambda: stored.mmb / TONNES[self.unit],
            "aav": lambda: 100 * abs(stored.tac / last_tac.where(last_tac > 0) - 1),
            "p_closure": lambda: 100 * (stored.tac == 0),
            "p_mmb_below_bmsy": lambda: 100 * (stored.mmb < target),
            "p_catch_above_ofl": lambda: 100 * (stored.total_catch > 1.000001 * stored.ofl),
            "p_catch_above_abc (added)": lambda: 100 * (stored.total_catch > 1.000001 * stored.abc),
        }[metric]()

    def weighted(self, values, scenario=None):
        scenario = scenario or self.scenario
        weights = WEIGHTS if scenario == "(all)" else {scenario: 1}
        return sum(share * values.sel(scenario=name) for name, share in weights.items())

    def values(self, metric, scenario=None):
        return self.weighted(self.yearly(metric).mean(["replicate", "year"]), scenario).to_series()

    def passing(self, scenario=None):
        scenario = scenario or self.scenario
        worlds = list(WEIGHTS) if scenario == "(all)" else [scenario]
        risks = pd.concat([self.values("p_mmb_below_bmsy", world) for world in worlds], axis=1)
        return [name for name in self.shown if risks.loc[name].max() <= 100 * LIMIT]


def assert_figures_agree(page, chosen):
    script = "all => all.map(own => [{...own.dataset}, own.textContent, own.closest('section').id])"
    figures = page.eval_on_selector_all("[data-metric]", script)
    assert len(figures) > 10 * len(chosen.shown)
    known = {}
    for marks, text, section in figures:
        key = marks["metric"], marks["scenario"]
        if key not in known:
            known[key] = chosen.values(*key)
        assert_shown(text, known[key][marks["strategy"]])
        assert marks["strategy"] in (*chosen.shown, chosen.baseline)
        if section not in (
            "answer",
            "more",
            "scenarios",
        ):  # which name the other scenarios that they give
            assert marks["scenario"] == chosen.scenario


def assert_sentences_agree(page, chosen):
    answer, passing = page.inner_text("#answer"), chosen.passing()
    assert "The figures are for {}-{}".format(*chosen.years) in answer
    assert f"{len(passing)} of {len(chosen.shown)} options meet" in answer
    if chosen.scenario != "dire" and not chosen.passing("dire"):
        assert f"In “dire”, all {len(chosen.shown)} options miss" in answer
    if passing:
        best = chosen.values("mean_tac")[passing].idxmax()
        assert f"On that, {LABELS[best]} does best" in answer
    catches = chosen.values("mean_catch (added)")[list(chosen.shown)]
    first_profile = page.locator("#answer .profile").first
    leaders = first_profile.locator("[data-metric^=mean_catch]")
    assert leaders.last.get_attribute("data-strategy") == catches.idxmax()
    assert f" {chosen.unit} a year" in first_profile.inner_text()
    for metric, large in (("p_catch_above_abc (added)", 10), ("p_catch_above_ofl", 1)):
        risks = chosen.values(metric)[list(chosen.shown)]
        given = page.locator(f"#answer [data-metric='{metric}']").all_inner_texts()
        if risks.max() >= large:
            assert_shown(max(given, key=lambda text: float(text.strip("<%"))), risks.max())


def assert_tables_agree(page, chosen):
    table = cells(page, "decision")
    by_replicate = chosen.weighted(chosen.yearly("mean_tac").mean("year")).to_pandas()
    assert sorted(table.index) == sorted(LABELS[name] for name in chosen.shown)
    for name in chosen.shown:
        expected = [by_replicate.loc[name].mean(), by_replicate.loc[name].sem()]
        row = page.locator("#decision td", has=page.locator("[data-metric=mean_tac]"))
        text = row.nth(list(table.index).index(LABELS[name])).inner_text()
        if chosen.baseline not in ("", name):
            gaps = by_replicate.loc[name] - by_replicate.loc[chosen.baseline]
            expected += [gaps.mean(), gaps.sem()]
        assert_shown(text, *expected)
        assert table.Requirements[LABELS[name]].startswith("Met") == (name in chosen.passing())

    risks = {name: chosen.values("p_mmb_below_bmsy", name) for name in ("base", "poor", "dire")}
    risks = pd.DataFrame(risks).loc[list(chosen.shown)]
    across, causes = cells(page, "scenarios"), cells(page, "causes")
    for name in chosen.shown:
        assert_shown(across["Worst case"][LABELS[name]], risks.loc[name].max())
        assert_shown(across["Regret"][LABELS[name]], (risks - risks.min()).loc[name].max())
        assert_shown(
            causes["The rule's rate"][LABELS[name]], 100 - chosen.values("p_closure")[name]
        )


def assert_charts_agree(page, chosen):
    script = """svg => [...svg.querySelectorAll('.options circle')]
        .map(dot => [dot.textContent, svg.scale('y').invert(+dot.getAttribute('cy'))])"""
    dots = dict(page.eval_on_selector("#trade-off svg", script))
    catches = chosen.values("mean_catch (added)")
    assert dots == pytest.approx({LABELS[name]: catches[name] for name in chosen.shown})

    script = """svg => svg.querySelector('.middle path').getAttribute('d').slice(1).split('L')
        .map(point => svg.scale('y').invert(+point.split(',')[1]))"""
    label = page.locator("#over-time figcaption").first.inner_text()
    name = next(name for name in LABELS if LABELS[name] == label)
    ssb = chosen.results.ssb.sel(strategy=name) / TONNES[chosen.unit]
    if chosen.scenario == "(all)":
        pooled = ssb.sel(scenario=["base", "base", "base", "poor"]).values.reshape(80, -1)
        median = np.quantile(pooled, 0.5, axis=0, method="inverted_cdf")
    else:
        median = ssb.sel(scenario=chosen.scenario).median("replicate")
    np.testing.assert_allclose(page.eval_on_selector("#over-time svg", script), median, rtol=1e-3)


def assert_page_agrees(page, chosen):
    controls = [page.input_value(f"#{name}") for name in ("scenario", "years", "unit", "baseline")]
    assert controls == [
        chosen.scenario,
        "{}-{}".format(*chosen.years),
        chosen.unit,
        chosen.baseline,
    ]
    for check in (
        assert_figures_agree, assert_sentences_agree, assert_tables_agree, assert_charts_agree
    ):  # fmt: skip
        check(page, chosen)


@pytest.mark.slow
def test_the_page_as_it_opens_agrees_with_the_results(page, results):
    assert_page_agrees(page, Chosen(results))


@pytest.mark.slow
def test_so_it_does_after_each_control_a_reload_and_back(page, results):
    states = [Chosen(results)]

    def now(**changes):
        states.append(replace(states[-1], **changes))
        assert_page_agrees(page, states[-1])

    page.select_option("#scenario", "poor")
    now(scenario="poor")
    page.select_option("#years", "2025-2034")
    now(years=(2025, 2034))
    page.select_option("#unit", "million lb")
    now(unit="million lb")
    page.select_option("#baseline", NAMES[1])
    now(baseline=NAMES[1])
    page.click("#chooser summary")
    page.get_by_role("checkbox", name=LABELS[NAMES[3]]).uncheck()
    now(shown=("ramp", *NAMES[:3]))
    page.select_option("#scenario", "dire")
    now(scenario="dire")
    page.select_option("#columns", "every")
    now()
    page.reload()
    assert_page_agrees(page, states[-1])
    page.goto("about:blank")
    for state in reversed(states):
        page.go_back()
        assert_page_agrees(page, state)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("control", "section"),
    [
        ("across", "trade-off"),
        ("up", "trade-off"),
        ("by-scenario", "scenarios"),
        ("variable", "over-time"),
        ("estimate", "estimates"),
        ("followed", "one-future"),
        ("future", "one-future"),
        ("years", "kobe"),
        ("years", "estimates"),
        ("unit", "shapes"),
        ("unit", "past"),
    ],
)
def test_each_control_changes_its_section_and_is_kept_in_the_address(page, control, section):
    def content():
        return re.sub(r"plot-clip-\d+", "", page.inner_html(f"#{section} .view"))

    before = content()
    page.select_option(f"#{control}", index=page.locator(f"#{control} option").count() - 1)
    after = content()
    assert after != before
    page.reload()
    assert content() == after
    page.go_back()
    assert content() == before


@pytest.mark.slow
def test_a_part_that_does_not_follow_a_choice_says_so(browser, folder):
    with opened(browser, folder, "#scenario=dire&baseline=ramp") as page:
        assert "Scenario “base”, whichever you choose" in page.inner_text("#shapes .scope")
        assert "Every year, whichever years you choose" in page.inner_text("#over-time .scope")
        assert "Not compared with Ramp" in page.inner_text("#causes .scope")
        page.select_option("#scenario", "(all)")
        assert "Scenario “base” alone" in page.inner_text("#one-future .scope")
        page.click("nav >> text=What set the TAC?")
        page.wait_for_function("scrollY > 1000")
        assert page.input_value("#baseline") == "ramp"


@pytest.mark.slow
def test_sorting_and_choosing_work_by_keyboard(page, results):
    means = Chosen(results).values("mean_tac")
    page.focus("#sort-0")
    for ascending in (False, True):
        page.keyboard.press("Enter")
        order = means.sort_values(ascending=ascending).index
        assert list(cells(page, "decision").index) == [LABELS[name] for name in order]
    page.focus("#chooser summary")
    page.keyboard.press("Enter")
    page.fill("#filter", "frac")
    page.keyboard.press("Enter")
    assert page.locator("#over-time figcaption").all_inner_texts() == [LABELS[NAMES[3]]]
    page.click("#none")
    assert "No option is chosen" in page.inner_text("#answer")
    page.click("#all")
    assert len(cells(page, "decision")) == 5


@pytest.mark.slow
def test_options_within_the_margin_are_grouped_apart_from_those_in_doubt(page, results, tmp_path):
    same, _, doubtful = page.inner_text("#likeness").partition("Too noisy to tell")
    assert f"Group A: {LABELS[NAMES[2]]} and {LABELS[NAMES[1]]}. Any two of them set" in same
    assert "Group B" not in same
    assert "No pair is in doubt" in doubtful

    # The margin is a little over the widest gap, so chance could put the true gap on either side.
    risks = Chosen(results).values("p_mmb_below_bmsy")
    gap = abs(risks[NAMES[2]] - risks[NAMES[1]]) / 100
    assert gap > 0
    settings = SETTINGS | {"margins.shares": 1.01 * gap}
    run("starter", settings=settings, replicates=20, years=24, out=tmp_path / "run")
    page.goto((tmp_path / "run/report.html").as_uri())
    same, _, doubtful = page.inner_text("#likeness").partition("Too noisy to tell")
    assert "No two options are that close" in same
    assert f"{LABELS[NAMES[2]]} and {LABELS[NAMES[1]]}" in doubtful


@pytest.mark.slow
def test_what_users_wrote_stays_text_also_from_the_address(browser, folder, results):
    address = urlencode(dict.fromkeys(("scenario", "unit", "sort", "hide", "at"), f"{NAMES[0]}!"))
    with opened(browser, folder, f"#{address}") as page:
        assert page.title() == page.inner_text("h1") == NAMES[0]
        assert not page.locator("img").count()
        assert f"scenario “{NAMES[0]}!”" in page.inner_text("#address-note")
        for section in ("question", "options", "scenarios"):
            assert NAMES[0] in page.inner_text(f"#{section}")
        assert_page_agrees(page, Chosen(results))


@pytest.mark.slow
def test_a_saved_page_keeps_the_choices_and_downloads_have_the_numbers(browser, folder, results):
    def downloaded(page, button):
        with page.expect_download() as download:
            page.click(button)
        return Path(download.value.path()).read_text(encoding="utf-8-sig")

    chosen = Chosen(results, scenario="dire", unit="kt", baseline="ramp")
    with opened(browser, folder, "#scenario=dire&unit=kt&baseline=ramp") as page:
        Path("sent.html").write_text(downloaded(page, "#save"), encoding="utf-8")
        table = pd.read_csv(io.StringIO(downloaded(page, "#decision .download")))
        picture = ElementTree.fromstring(downloaded(page, "#over-time .download"))
    tacs = chosen.values("mean_tac")
    np.testing.assert_allclose(table["Mean TAC (kt)"], tacs)
    np.testing.assert_allclose(
        table["Mean TAC (kt), less that of Ramp"][1:], (tacs - tacs.ramp)[1:]
    )
    assert table.Option[2] == "'=2+5 label"
    assert "Scenario: dire" in table["What this shows"][0]
    assert len(picture.findall("{*}svg")) == 5
    assert "Scenario: dire" in " ".join(picture.itertext())

    with opened(browser, "sent.html") as page:
        assert_page_agrees(page, chosen)
        assert not page.locator("img").count()
        page.select_option("#scenario", "(all)")
        assert_page_agrees(page, replace(chosen, scenario="(all)"))
    with opened(browser, "sent.html", java_script_enabled=False) as page:
        assert "in the scenario “dire”" in page.inner_text("#answer")


@pytest.mark.slow
def test_without_javascript_the_options_and_the_tables_show(browser, folder):
    with opened(browser, folder, java_script_enabled=False) as page:
        assert page.locator("#still tbody tr:visible").count() == 15
        assert "Takes 60% of the spawning biomass" in page.inner_text("#still")
        assert not page.locator("select:visible").count()


@pytest.mark.slow
@pytest.mark.parametrize("width", [390, 1280])
def test_a_sweep_hides_no_option_and_has_no_labels_that_cross(browser, width):
    sweep = {"alpha": [1, 1.3, 1.6, 1.9, 2.2], "beta": [1, 1.2, 1.4, 1.6, 1.8]}
    run("gulf-grid", settings={"strategies.grid.sweep": sweep}, out="run")
    with opened(browser, "run", viewport={"width": width, "height": 800}) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.locator("#over-time figure").count() == 25
        assert page.locator("#trade-off .options circle").count() == 25
        assert_no_labels_cross(page)


@pytest.mark.slow
def test_the_future_has_most_of_the_time_axis(page):
    first, last = page.eval_on_selector("#over-time svg", "svg => svg.scale('x').domain")
    assert (first, last) == (2013, 2048)


@pytest.mark.slow
def test_on_paper_labels_are_readable_and_headings_stay_with_what_they_head(browser):
    run("gulf", out="run")
    with opened(browser, "run") as page:
        headings = page.locator("h2:visible").all_inner_texts()
        page.pdf(path="report.pdf", format="A4")
    sheets = [
        [line for box in sheet if isinstance(box, LTTextContainer) for line in box]
        for sheet in extract_pages("report.pdf")
    ]
    letters = [one for line in itertools.chain(*sheets) for one in line if isinstance(one, LTChar)]
    assert min(letter.size for letter in letters) >= 7

    def is_heading(line):
        return unicodedata.normalize("NFKC", line.get_text().strip()) in headings

    found = 0
    for lines in sheets:
        for heading in filter(is_heading, lines):
            found += 1
            assert heading.y0 > 100, heading  # points from the foot of the sheet
    assert found == len(headings)
    with_options = [
        lines for lines in sheets if any("Takes 34.6%" in one.get_text() for one in lines)
    ]
    assert len(with_options) > 1
    assert all(any(one.get_text().strip() == "Risks" for one in lines) for lines in with_options)
