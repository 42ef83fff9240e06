"""The rules of Chaput et al. (2014), against an independent calculation and the paper's tables."""

import functools
import io

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import mse
from mse_operating_models.pool.risk import risk_below
from support import DATA, run

MOVES = [
    f"{a}_to_{b}"
    for a in ("healthy", "cautious", "critical")
    for b in ("healthy", "cautious", "critical")
]
NO_ERRORS = {f"model.errors.{name}": 0 for name in ("biomass", "recruitment", "forecast", "loss")}


def table_of(results):
    return mse.performance_table(results).pivot(index="strategy", columns="metric", values="value")


@functools.cache
def gulf(years, loss=0.28):
    return table_of(run("gulf", years=years, settings={"model.loss": loss}))


def one_rule(rule, study="gulf", **settings):
    return run(study, strategies="mine", settings={"strategies.mine.rule": rule, **settings})


@pytest.mark.parametrize(
    ("rule", "years", "tacs", "share", "counts"),
    [
        ("T5A", 15, (357_343, 10_538, 40_771), 61.39, [1, 0]),
        ("T5C", 15, (341_285, 8_442, 40_819), 58.49, [0, 0]),
        ("T6B", 15, (371_602, 10_007, 44_277), 64.12, [0, 0]),
        ("T7C", 15, (370_121, 8_757, 51_911), 63.72, [0, 0]),
        ("T5A", 50, (892_636, 735, 47_276), 54.85, [12, 0]),
        ("T6B", 50, (913_400, 6_233, 50_959), 54.78, [0, 11]),
    ],
)
def test_the_check_values(rule, years, tacs, share, counts):
    row = gulf(years).loc[rule]
    assert row[["tac_sum", "tac_min", "tac_max"]].tolist() == pytest.approx(tacs, abs=1)
    assert row.recruitment_pct == pytest.approx(share, abs=0.01)
    assert row[["years_at_risk", "years_closed"]].tolist() == counts


def test_the_risks_and_rates_of_single_years():
    risks = risk_below(
        10_000 + np.array([0, 13_000]), np.array([17_400, 40_000]), 0.28, 0.1, 0.0608
    )
    assert risks == pytest.approx([0.0514, 0.0518], abs=1e-4)
    rates = (
        mse.lookup("gulf", levels=[28_000, 28_001, 30_000, 80_000])
        .set_index(["strategy", "case", "biomass"])
        .rate
    )
    assert rates["T6B", "up", 28_000] == 0
    keys = [
        ("T6B", "up", 28_001),
        ("T6F", "up", 30_000),
        ("T6F", "down", 30_000),
        ("T7C", "any", 80_000),
    ]
    assert rates[keys].tolist() == pytest.approx([0.17525, 0.1625, 0.14, 0.41676], abs=1e-5)


@pytest.mark.parametrize(
    ("biomass_sd", "loss_sd"), [(0.3, 0.002), (0.002, 0.1), (0.1, 0.07), (0.2, 0), (0, 0.1)]
)
def test_the_quadrature_holds_whichever_error_is_larger(biomass_sd, loss_sd):
    def below(z):
        biomass = 30_000 * np.exp(biomass_sd * z - biomass_sd**2 / 2)
        return stats.norm.pdf(z) * stats.norm.sf(1 - 19_000 / biomass, 0.28, loss_sd or 1e-7)

    middle = np.log(19_000 / 0.72 / 30_000) / (biomass_sd or 1) + biomass_sd / 2
    expected = integrate.quad(below, -9, 9, points=[np.clip(middle, -8, 8)], limit=200)[0]
    assert risk_below(
        np.array([19_000]), np.array([30_000]), 0.28, biomass_sd, loss_sd
    ) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("years", "loss", "sums", "highest"),
    [
        (15, 0.28, 0.006, 0.003),
        (50, 0.28, 0.006, 0.003),
        (15, 0.2784, 0.0025, 0.001),
        (50, 0.2784, 0.0015, 0.001),
    ],
)
def test_all_rules_match_the_papers_tables(years, loss, sums, highest):
    paper = pd.read_csv(DATA / "gulf/performance.csv").query(f"period == '1998-{1997 + years}'")
    paper = paper.set_index("rule_id").rename(columns=lambda name: name.removesuffix("_t"))
    ours, long = gulf(years, loss).loc[paper.index], years == 50
    gaps = abs(ours - paper.select_dtypes("number"))
    assert len(paper) == 23
    assert (gaps.tac_sum <= sums * paper.tac_sum).all()
    assert (gaps.tac_max <= highest * paper.tac_max).all()
    wider = {"T6A": 550} if long else {"T7D": 850}
    assert (gaps.tac_min <= [wider.get(rule, 250) for rule in paper.index]).all()
    assert (gaps.recruitment_pct <= 0.3).all()
    assert (gaps[MOVES] <= long).all(axis=None)
    assert (gaps.years_closed <= 2 * long).all()
    assert (gaps.years_at_risk <= [long or rule == "T7A" for rule in paper.index]).all()
    if long:
        assert (gaps[["years_at_risk_open", "years_at_risk_closed"]] <= 2).all(axis=None)
    if long and loss == 0.28:
        published = paper.compliance.map({"none": 0, "potential": 1, "full": 2})
        published[["T5B", "T6A", "T7B"]] = 0
        assert ours.compliance.tolist() == published.tolist()


def test_the_look_up_tables(cli):
    paper = pd.read_csv(DATA / "gulf/lookup.csv")
    rules = ",".join(paper.rule_id.unique())
    levels = mse.lookup("gulf", strategies=rules, levels=paper.biomass_t.unique())
    ours = levels.merge(paper, left_on=["strategy", "biomass"], right_on=["rule_id", "biomass_t"])
    ours = ours[(ours.trajectory == "any") | (ours.trajectory == ours.case)]
    assert len(ours.drop_duplicates(["rule_id", "biomass_t", "trajectory"])) == len(paper)
    assert abs(ours.rate - ours.er).max() <= 0.00051
    assert abs(ours.tac - ours.tac_t).max() <= 51
    printed = cli(
        "lookup",
        "gulf",
        "--strategies",
        "A2B",
        "--levels",
        "27000:29000:1000",
        "--plot",
        "rule.svg",
    )
    assert printed.out.splitlines()[2:] == [
        "A2B,any,28000.0,0.0,0.0",
        "A2B,any,29000.0,0.184975,5364.266",
    ]
    assert cli("lookup", "gulf", "--strategies", "A2B", "--plot", "rule.svg").status == 2


@pytest.mark.slow
def test_table_4_as_a_sweep():
    results = run("gulf-grid")
    ours = (
        table_of(results)
        .loc[results.strategy]
        .set_index([results.alpha.values, results.beta.values])
    )
    paper = pd.read_csv(DATA / "gulf/alpha_beta_grid.csv", index_col=["alpha", "beta"])
    gaps = abs(ours.loc[paper.index, paper.columns].to_numpy() - paper.to_numpy())
    assert ((gaps <= 1).mean(axis=0) >= 0.95).all()
    assert gaps.max() <= 3


@pytest.mark.filterwarnings("ignore:these metrics are NaN")
def test_the_papers_statements():
    unfished = table_of(one_rule("no_fishing")).iloc[0]
    assert unfished[MOVES].tolist() == [45, 2, 0, 2, 1, 0, 0, 0, 0]
    assert unfished.years_at_risk == 0

    def at_risk(settings, **rule):
        rule = {"name": "precautionary", "healthy": "proportional", **rule}
        return table_of(one_rule(rule, **settings)).years_at_risk.item()

    assert (
        at_risk({}, alpha=1.9, beta=1.3, er_max=0.48)
        == 0
        < at_risk({}, alpha=1.9, beta=1.3, er_max=0.49)
    )
    noisier = {"model.errors.biomass": {1998: 0.15}}
    assert [at_risk(noisier, alpha=2, beta=1.7, gamma=gamma) for gamma in (1.4, 1)] == [0, 4]


def test_the_command_names_compliance_and_the_reconstruction(cli):
    output = cli("run", "gulf", "--strategies", "T5A,T5C,T6E", "--jobs", 1).out
    rows = [line.split()[1] for line in output.splitlines() if line[:2] in ("T5", "T6")]
    assert rows == ["none", "full", "potential", "FAIL", "pass", "FAIL"]
    assert "2013-2047 is a reconstruction" in output


@pytest.mark.slow
def test_without_errors_the_closed_loop_is_the_papers_path():
    loop, path = run("gulf-closed-loop", replicates=2, settings=NO_ERRORS), run("gulf")
    for name in ("tac", "commercial_biomass", "residual_biomass"):
        np.testing.assert_array_equal(loop[name], path[name].values.repeat(2, axis=2))


def test_the_closed_loops_errors_have_their_sizes_and_reach_the_tac():
    results = run("gulf-closed-loop", strategies="T5C,T6B", replicates=400).sel(scenario="base")
    one = results.sel(strategy="T5C")
    for name, sd, lag in (
        ("commercial_biomass", 0.1, 1),
        ("recruitment", 0.132, 1),
        ("next_recruitment", 0.25, 0),
    ):
        seen = (
            results[f"{name}_seen"].values[..., 1:] / results[name].values[..., 1 - lag : 50 - lag]
        )
        assert (seen.mean(), np.log(seen).std()) == pytest.approx((1, sd), rel=0.02)
        np.testing.assert_allclose(seen[0], seen[1])  # both rules meet the same luck
    loss = 1 - (one.residual_biomass + one.retained_catch) / one.opening_biomass
    assert (loss.mean(), loss.std()) == pytest.approx((0.28, 0.0608), rel=0.02)
    assert one.tac.isel(year=1).std() > 0.05 * one.tac.isel(year=1).mean()
    below, metrics = (one.residual_biomass < 10_000).values, table_of(results).loc["T5C"]
    expected = [below.mean(), below.any(axis=1).mean(), below.mean(axis=0).max()]
    assert metrics[["ices_risk_1", "ices_risk_2", "ices_risk_3"]].tolist() == pytest.approx(
        expected
    )
    assert metrics.years_at_risk == (below.mean(axis=0) > 0.05).sum()


def test_the_error_of_a_metric_of_all_replicates_is_the_binomial_one():
    metrics = {"worst": {"name": "ices_risk_3", "years": [2021, 2021]}}
    results = run(
        "gulf-closed-loop", strategies="T5A", replicates=400, settings={"metrics": metrics}
    )
    row = mse.performance_table(results).set_index("metric").loc["worst"]
    assert 0.1 < row.value < 0.99
    assert row.se == pytest.approx(np.sqrt(row.value * (1 - row.value) / 400), rel=0.2)


def test_the_ices_risks_serve_a_structured_stock_too():
    metrics = ["p_mmb_below_msst", "ices_risk_1", "ices_risk_2", "ices_risk_3"]
    settings = {"metrics": metrics, "strategies.flat.rule.rate": 0.2, "model.reference.spr": 0.6}
    row = table_of(run("starter", strategies="flat", replicates=20, settings=settings)).iloc[0]
    assert 0 < row.p_mmb_below_msst == row.ices_risk_1 < row.ices_risk_3 <= row.ices_risk_2


def test_random_recruitment_is_forecast_and_a_tac_cannot_take_more_than_is_there():
    future = {"name": "resample", "years": [1997, 2012]}
    settings = {"model.recruitment.future": future, "years": 70, "replicates": 5}
    results = one_rule({"name": "constant_catch", "tac": "40 kt"}, **settings).squeeze()
    np.testing.assert_array_equal(results.next_recruitment, results.recruitment)
    assert results.recruitment.min() == 20_351
    assert len(np.unique(results.recruitment.isel(year=60))) > 1
    assert results.residual_biomass.min() == 0
    np.testing.assert_array_equal(results.stopped_at_max_f, results.retained_catch < 40_000)


def test_advice_takes_the_scenarios_reference_points_unless_given(cli, write):
    write("now.csv", "commercial_biomass,recruitment,next_recruitment\n30000,1,2\n30000,2,2\n")
    tacs = pd.read_csv(io.StringIO(cli("advise", "gulf", "now.csv", "--strategies", "T6F").out)).tac
    assert tacs.tolist() == pytest.approx([0.1625 * 30_000, 0.14 * 30_000])
    table = pd.DataFrame({"commercial_biomass": [50_000], "f_lim": [0.2]})
    assert mse.advise("gulf", table, strategies="T5A").tac.item() == pytest.approx(10_000)


def test_every_part_keeps_the_contract():
    assert mse.check("gulf-closed-loop", strategies="T6F,T7D", replicates=3).kept.all()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("years=51", "recruitment.series: has no value for 2048"),
        ("strategies.T5A.rule.alpha=5", "alpha x b_lim (50,000 t) should be below beta x b_usr"),
        ("strategies.T6D.rule.b_low=15000", "should be below b_low"),
        ("strategies.T5A.rule.b_low=30000", "needs both b_low and er_low"),
        ("strategies.T5A.rule.beta=[1,2,3]", "beta: needs one value, or two"),
        ("strategies.T5A.rule.beta=true", "needs a number"),
        ("model.biomass=65.31", "less than its own part"),
        ("model.reference.b_usr=41.4", "should be above b_lim"),
        ("estimator=assessment", "needs a size_structured or age_structured"),
    ],
)
def test_bad_settings_are_refused_before_the_run(cli, setting, message):
    output = cli("run", "gulf", "--set", setting)
    assert (output.status, message in output.err) == (2, True), output.err
