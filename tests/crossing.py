"""Draws studies in which features meet. A new feature joins by adding a function to `FEATURES`."""

import copy
import random
from dataclasses import dataclass, field

import numpy as np

from mse.study.document import merge, nested
from support import blurred_bins, model_of

YEARS = 9


@dataclass
class Drawn:
    """A study, with what a feature must know of its stock to change it."""

    source: str
    random: random.Random
    study: dict = field(default_factory=dict)
    features: list = field(default_factory=list)

    def __post_init__(self):
        self.stock = model_of(self.source)
        self.start = self.stock.start_year()
        self.directed = next(name for name, fleet in self.stock.fleets.items() if fleet.directed)
        self.survey = next(iter(self.stock.surveys))
        history = self.stock.history().records
        self.catch = max(history["retained_catch"].values()) / 4
        self.recruits = sum(history["recruitment"].values()) / len(history["recruitment"])

    def set(self, key, value):
        self.study = merge(self.study, nested(key.split("."), value))

    def pick(self, *options):
        return self.random.choice(options)

    def a_later_year(self):
        return self.start + self.random.randrange(5)

    def changed(self, **tables):
        return merge(copy.deepcopy(self.study), tables)


def added_years(drawn):
    drawn.set("model.recent.retained_catch", {str(drawn.start): drawn.catch / 4})
    drawn.set("model.recent.tac", {str(drawn.start + 1): drawn.catch / 5})
    drawn.start += 2


def today(drawn):
    drawn.set("model.today", drawn.pick({"times": 0.3}, {"times": 1.4}, {"status": 0.35}))


def recruit_curve(drawn):
    curve = {"name": drawn.pick("beverton_holt", "ricker"), "steepness": 0.6, "lag": 2}
    if not drawn.stock.recruitment.curve or not drawn.stock.accepted:  # an import keeps its own
        drawn.set("model.recruitment.curve", curve)


def changes(drawn):
    step = {"times": {str(drawn.a_later_year()): 1.5}}
    change = drawn.pick(step, {"times": 1.3}, {"trend": 0.03})
    drawn.set("model.changes.hotter", {"parameter": "natural_mortality.*", **change})


def stepped_parameter(drawn):
    steps = {str(drawn.stock.first_year): 0.3, str(drawn.a_later_year()): 0.7}
    drawn.set(f"model.fleets.{drawn.directed}.handling_mortality", steps)


def draws(drawn):
    parameters = drawn.stock.population.parameters
    position = parameters.matching("natural_mortality.*")[0]
    values = [parameters.values[position] * factor for factor in (0.8, 1.1, 1.3)]
    with open("draws.csv", "w") as file:  # noqa: PTH123
        print(parameters.names[position], *values, sep="\n", file=file)
    drawn.set("model.draws.file", "draws.csv")


def scenarios(drawn):
    drawn.set("scenarios.poor.model.recruitment.future.multiplier", 0.6)
    drawn.set("scenarios.overage.model.implementation.bias", 0.2)


def low_max_f(drawn):
    drawn.set("model.max_f", 0.25)


def model_options(drawn):
    """A double-normal gear, an added CV, and compositions with bins of their own."""
    sizes = drawn.stock.population.structure.sizes
    span = float(sizes[-1] - sizes[0])
    dome = {"name": "double_normal", "peak": float(sizes[-1]) - span / 3}
    dome |= {"rising_sd": span / 5, "falling_sd": span}
    curves = drawn.stock.fleets[drawn.directed].selectivity
    if list(curves) == ["all"] and curves["all"].name == "logistic":  # an import's are files
        drawn.set(f"model.fleets.{drawn.directed}.selectivity.all", dome)
    for name, series in drawn.stock.data.items():
        if series.cv and series.source == drawn.survey:
            drawn.set(f"model.data.{name}.added_cv", 0.1)
        elif series.sample_size and not series.observed_sizes:
            class_count = drawn.stock.population.structure.shape[-1]
            drawn.set(f"model.data.{name}.bins", blurred_bins(class_count, 5))


def gear(drawn):
    shift = 1 if drawn.stock.classes.ages else 8
    options = [{"fleets": {drawn.directed: {"selectivity_shift": shift}}}, {"bycatch": 0.3}]
    if drawn.stock.reference.legal_size not in (0, "retained"):
        options.append({"legal_size": drawn.stock.reference.legal_size + 12})
    drawn.set("strategies.crossed.gear", drawn.pick(*options) | {"from_year": drawn.a_later_year()})


def data_lags(drawn):
    lags = dict.fromkeys(drawn.stock.surveys, drawn.pick(1, 2, 3))
    drawn.set("strategies.crossed.data_lags", lags | {drawn.directed: drawn.pick(0, 1)})


def schedule(drawn):
    drawn.set("strategies.crossed.assessment_interval", drawn.pick(2, 3, 4))
    drawn.set("strategies.crossed.between_assessments", drawn.pick("hold", "project", "project"))


def advice_lag(drawn):
    drawn.set("strategies.crossed.advice_lag", 1)


def rebuilding(drawn):
    plan = {"rule": {"name": "constant_catch", "tac": drawn.catch / 10}, "overfished": 0.9}
    drawn.set("strategies.crossed.rebuilding", plan)


def limits(drawn):
    options = {
        "max_increase": 0.1,
        "max_decrease": 0.1,
        "ceiling": drawn.catch,
        "floor": drawn.catch / 5,
        "cap_at_abc": True,
        "stop_at_ofl": True,
        "fixed_tacs": [drawn.catch / 2],
    }
    for key in drawn.random.sample(list(options), 3):
        drawn.set(f"strategies.crossed.{key}", options[key])


def written_limits(drawn):
    drawn.set("strategies.crossed.cap_at_abc", "dead_catch")
    drawn.set("strategies.crossed.change_limits_lapse", {"below": "bmsy"})


def total_tac(drawn):
    drawn.set("strategies.crossed.tac_counts", "total")


def histories(drawn):
    drawn.set("histories", 2)


def ordinary_structure(drawn):
    """Spawning part-way through a season, past process error, and weights of the fleet's own."""
    stock, count = drawn.stock, drawn.stock.population.structure.shape[-1]
    if stock.accepted:  # its data are real
        return
    if stock.seasons[stock.mating].takes_time:
        drawn.set("model.before_spawning", 0.4)
    years = f"{stock.first_year}-{stock.last_year}"
    drawn.set("model.process_error.history.all", {years: np.linspace(1, 1.03, count).tolist()})
    for key, heaviest in {"weight": 2, "discard_weight": 1}.items():
        weights = np.linspace(0.1, heaviest, count).tolist()
        drawn.set(f"model.fleets.{drawn.directed}.{key}.all", weights)


def allocation(drawn):
    """The TAC is shared with a second fleet, which has no past."""
    fleets = [name for name, fleet in drawn.stock.fleets.items() if fleet.directed]
    if len(fleets) == 1:
        fleet = {"directed": True, "season": drawn.stock.fleets[drawn.directed].season}
        fleet |= {"capture_rate": 0, "handling_mortality": 1}
        if drawn.stock.fleets[drawn.directed].future_rate is not None:
            fleet["future_rate"] = 0
        drawn.set("model.fleets.new", fleet | {"selectivity": {"all": 1}, "retention": {"all": 1}})
        landings = {"source": "new", "catch": "retained", "cv": 0.05}
        drawn.set("model.data.new_landings", landings)
        fleets.append("new")
    drawn.set("strategies.crossed.allocation", dict.fromkeys(fleets, 1 / len(fleets)))


def never_fished(drawn):
    drawn.set("metrics.never_fished", {"name": "mean", "of": "dynamic_b0"})


def industry(drawn):
    """Two prices that are the same, so that revenue is in step with the landings."""
    steps = [[0, 2.0], [float(drawn.stock.population.structure.sizes[-2]), 2.0]]
    drawn.set("metrics.revenue", {"name": "mean_revenue", "price": steps})
    drawn.set("metrics.effort", {"name": "mean_effort"})


# Added years come first, since they move the first projected year.
FEATURES = (
    added_years, today, recruit_curve, changes, stepped_parameter, draws, scenarios, low_max_f,
    gear, data_lags, schedule, advice_lag, rebuilding, limits, total_tac, model_options,
    histories, written_limits, ordinary_structure, allocation, never_fished, industry,
)  # fmt: skip


def draw_study(source, seed):
    """With no noise in recruitment. The strategy `crossed` has the features; `plain` has none."""
    drawn = Drawn(source, random.Random(f"{source.rpartition('/')[2]} {seed}"))
    future = {"name": "lognormal", "mean": drawn.recruits, "sd": 0}
    curve = drawn.stock.recruitment.curve
    if curve and curve.unfished_recruitment:
        del future["mean"]
    drawn.study = {
        "extends": source,
        "replicates": 2,
        "years": YEARS,
        "burn_in": 0,
        "only": ["plain", "crossed"],
        "model": {"recruitment": {"future": future}},
        "strategies": {"plain": {"rule": {"name": "constant_rate", "rate": 0.02}}, "crossed": {}},
    }
    if drawn.stock.process_error:
        drawn.set("model.process_error.sd", 0)
    if drawn.stock.accepted:
        drawn.set("management", {"advice_lag": 0, "fixed_tacs": [], "tac_counts": "retained"})
    for feature in FEATURES:
        if drawn.random.random() < 0.5:
            feature(drawn)
            drawn.features.append(feature.__name__)
    rules = [{"name": "hockey_stick", "rate": 0.3}, "capped_share", "index_trend"]
    rules.append({"name": "constant_f", "f": 0.4})
    drawn.set("strategies.crossed.rule", drawn.pick(*rules))
    return drawn
