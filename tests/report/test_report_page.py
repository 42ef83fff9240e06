"""A run's page, in a real browser."""

import contextlib
import re
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import mse
from support import NAMES, run

SETTINGS = {
    "scenarios.low.model.recruitment.future.multiplier": 0.1,
    "metrics.p_mmb_below_bmsy": {"at_most": 0.3, "heading": NAMES[0]},
    "scenarios.low.role": "robustness",
    "objective": "mean_tac",
    "title": NAMES[0],
    "unit": "t",
    "only": ["ramp", *NAMES],
    "strategies": {
        name: {"rule": {"name": "constant_rate", "rate": rate}}
        for name, rate in zip(NAMES, (0.05, 0.1, 0.1, 0.6), strict=True)
    },
}


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("these need Chromium, such as Debian's package chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("run")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mse.StudyWarning)
        run("starter", settings=SETTINGS, replicates=20, out=path)
    return path


@contextlib.contextmanager
def opened(browser, folder, **options):
    page, faults = browser.new_page(offline=True, **options), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda sent: sent.is_navigation_request() or faults.append(sent.url))
    page.goto((folder / "report.html").resolve().as_uri())
    yield page
    page.close()
    assert not faults


@pytest.fixture
def page(browser, folder):
    with opened(browser, folder) as own:
        yield own


def cells(page, where="#decision"):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    header, *rows = page.eval_on_selector_all(f"{where} tr", script)
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def assert_shown(texts, values, errors=None):
    """To the digits that are printed."""
    for at, text in enumerate(texts):
        parts = re.findall(r"<?[-+]?[\d.]+", text.replace(",", "").replace("\u2212", "-"))
        for part, exact in zip(
            parts, [values[at], *([] if errors is None else [errors[at]])], strict=True
        ):
            if part.startswith("<"):
                assert 0 < exact < 0.05
            else:
                assert abs(float(part) - exact) <= 0.5001 * 10 ** -len(part.partition(".")[2]), text


@pytest.mark.slow
def test_the_numbers_are_those_of_metrics_csv(page, folder):
    stored = pd.read_csv(folder / "metrics.csv").query("unit != 'count'")
    for scenario, own in stored.groupby("scenario"):
        page.select_option("#scenario", label=scenario)
        table = cells(page)
        assert list(table.index) == ["ramp", *NAMES]
        for heading, (_, rows) in zip(table, own.groupby("metric", sort=False), strict=True):
            factor = 100 if rows.unit.iloc[0] in ("probability", "fraction") else 1
            assert_shown(table[heading], factor * rows.value.values, factor * rows.se.values)


def test_the_unit_years_and_baseline(page, folder):
    tacs = mse.open_run(folder).tac.sel(scenario="base")
    page.select_option("#unit", "million lb")
    page.select_option("#window", "1")
    means = tacs.isel(year=slice(10)).mean("year") / 453.59237
    column = "Mean TAC (million lb)"
    assert_shown(
        cells(page)[column],
        means.mean("replicate").values,
        means.std("replicate", ddof=1).values / np.sqrt(20),
    )
    assert "(million lb)" in page.inner_text("#over-time .axis")
    page.select_option("#baseline", label=NAMES[1])
    gaps = (means - means.sel(strategy=NAMES[1])).drop_sel(strategy=NAMES[1])
    shown = cells(page)[column].drop(NAMES[1])
    assert_shown(
        shown, gaps.mean("replicate").values, gaps.std("replicate", ddof=1).values / np.sqrt(20)
    )
    assert (shown[NAMES[2]][0], shown[NAMES[0]][0]) == ("≈", "\u2212")


def test_sorting_and_choosing_work_by_keyboard(page, folder):
    means = mse.performance_table(mse.open_run(folder)).query(
        "scenario == 'base' and metric == 'mean_tac'"
    )
    page.focus("#sort-0")
    for ascending in (False, True):
        page.keyboard.press("Enter")
        assert_shown(
            [text.split()[0] for text in cells(page).iloc[:, 0]],
            means.value.sort_values(ascending=ascending).values,
        )
    page.focus("#controls summary")
    page.keyboard.press("Enter")
    colour = (
        page.locator("#decision tr", has_text=NAMES[3]).locator(".swatch").get_attribute("style")
    )
    page.focus("#strategies input")
    page.keyboard.press("Space")
    assert "ramp" not in cells(page).index
    page.fill("#filter", "frac")
    assert page.locator("#over-time figcaption").all_inner_texts() == [NAMES[3]]
    assert page.get_attribute("#decision .swatch", "style") == colour
    page.click("#none")
    assert cells(page).empty
    page.click("#all")
    assert len(cells(page)) == 5


@pytest.mark.parametrize(
    ("control", "view"),
    [
        ("across", "trade-off"),
        ("up", "trade-off"),
        ("variable", "over-time"),
        ("grid-metric", "grid"),
        ("estimate", "estimates"),
        ("window", "kobe"),
        ("scenario", "over-time"),
        ("unit", "shapes"),
        ("unit", "past"),
    ],
)
@pytest.mark.slow
def test_each_control_changes_its_view(page, control, view):
    def content():
        return page.inner_text(f"#{view} .chart"), page.eval_on_selector_all(
            f"#{view} path", "all => all.map(own => own.getAttribute('d'))"
        )

    before = content()
    page.select_option(f"#{control}", index=page.locator(f"#{control} option").count() - 1)
    assert before[0]
    assert content() != before


def test_one_future_says_why_it_was_closed(page, folder):
    page.select_option("#scenario", label="low")
    page.select_option("#followed", label="ramp")
    page.select_option("#replicate", label="2")
    own = mse.open_run(folder).sel(scenario="low", strategy="ramp", replicate=2)
    table = cells(page, "#follow")
    assert_shown(table["TAC (t)"], own.tac.values)
    assert_shown(table.iloc[1:, 0], own.ssb.values[:-1])
    assert_shown(table.iloc[:, 1], own.ssb_seen.values)
    assert own.closed.any()
    np.testing.assert_array_equal(table["Closed or changed by"] == "The rule closed it", own.closed)


def test_it_opens_with_cautions_and_the_answer_and_names_stay_text(page):
    assert page.title() == page.inner_text("h1") == NAMES[0]
    assert not page.locator("img").count()
    cautions = " ".join(page.locator(".caution").all_inner_texts())
    assert "only 20 replicates" in cautions
    assert "saw the true stock" in cautions
    assert "4 of 5 strategies meet" in page.inner_text("#answer")
    assert "does best" in page.inner_text("#answer")
    profiles = cells(page, "body > details:nth-of-type(1)")
    assert profiles.Limits[NAMES[3]] == f"Fails {NAMES[0]}"
    assert NAMES[2] in profiles.iloc[:, -1][NAMES[1]]


def test_without_javascript_the_table_shows(browser, folder):
    with opened(browser, folder, java_script_enabled=False) as page:
        assert page.locator("#still tbody tr:visible").count() == 10
        assert not page.locator("select:visible").count()


def test_a_sweep_on_a_phone_has_no_labels_that_cross(browser, tmp_path):
    sweep = {"alpha": [1, 1.3, 1.6, 1.9, 2.2], "beta": [1, 1.2, 1.4, 1.6, 1.8]}
    run("gulf-grid", settings={"strategies.grid.sweep": sweep}, out=tmp_path / "run")
    with opened(browser, tmp_path / "run", viewport={"width": 390, "height": 800}) as page:
        assert "names no winner" in page.inner_text("#answer")
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert "first 4 of 25" in page.inner_text("#over-time")
        script = (
            "all => all.map(own => own.getBoundingClientRect()).map(b => [b.left, b.top, "
            "b.right, b.bottom])"
        )
        boxes = np.array(page.eval_on_selector_all("svg text", script))
        boxes = boxes[boxes[:, 2] > boxes[:, 0]]
        crosses = (boxes[:, None, :2] + 1 < boxes[None, :, 2:]).all(axis=2)
        assert len(boxes) > 100
        assert (crosses & crosses.T).sum() == len(boxes)
