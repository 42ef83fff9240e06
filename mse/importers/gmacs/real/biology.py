"""A GMACS model's recruitment, first numbers, weight, growth and M, as tables of a stock."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mse.importers.gmacs.real import control_biology as codes
from mse.importers.gmacs.real.control_biology import Growth, Mortality, states_of
from mse.importers.gmacs.real.expressions import Expression, in_steps
from mse.importers.gmacs.real.rows import block_in
from mse.importers.gmacs.real.run import Run
from mse.importers.gmacs.sources import Table
from mse.importers.gmacs.stock_parts import steps

LOG_19 = math.log(19)  # a logistic's width, from 50% to 95%, over GMACS's spread
_DISTRIBUTIONS: dict[int, Table] = {
    codes.GAMMA_INCREMENT: {},
    codes.GAMMA_SIZE: {"distribution": "size_after", "plus_group": False},
    codes.NORMAL_SIZE: {"distribution": "normal"},
}
Arguments = Mapping[str, Expression | Sequence[Expression]]


def curve_in_steps(name: str, by_year: Mapping[int, Arguments], **options: object) -> Table:
    """Write a curve from each year's arguments, with a step wherever one of them changes."""
    keys = next(iter(by_year.values()))
    arguments = {key: in_steps({year: one[key] for year, one in by_year.items()}) for key in keys}
    return {"name": name, **arguments, **options}


def biology(run: Run) -> Table:
    """Return all the keys of a stock that say how it lives when nobody fishes."""
    data, control = run.data, run.control
    by_sex = list(zip(data.sexes, control.growth, strict=True))
    maturity = dict(zip(data.sexes, control.mature.tolist(), strict=True))
    maturity |= {
        sex: steps(data.years, growth.maturing[:-1])
        for sex, growth in by_sex
        if growth.maturing is not None
    }
    return {
        "natural_mortality": _natural_mortality(run),
        "weight": _weight(run),
        "growth": {sex: _growth(run, sex, growth) for sex, growth in by_sex},
        "molt_probability": {
            sex: _molting(run, growth) for sex, growth in by_sex if growth.molting
        },
        "maturity": maturity,
        "recruitment": _recruitment(run),
        **_first_numbers(run),
    }


def _weight(run: Run) -> Table:
    """Return weights in kg. Those of the year after the last are for its surveys alone."""
    in_kg = run.control.weights[:, :-1] * run.units.to_kg
    by_state = zip(states_of(run.data), in_kg, strict=True)
    return {state: steps(run.data.years, own) for state, own in by_state}


def base_mortality(run: Run, row: Mortality) -> Expression:
    """Return a row's M before any breaks or blocks: its parameter p, or another's base x exp(p)."""
    rows = run.control.mortality
    if row.mirror is not None:
        return base_mortality(run, rows[row.mirror])
    assert row.base is not None
    own = run.named.of(row.base)
    return (
        own if row.relative_to is None else base_mortality(run, rows[row.relative_to]) * own.exp()
    )


def _mortality_by_size(run: Run, row: Mortality) -> list[Expression]:
    """Return a row's M outside any block, with each break's value from its class upward."""
    if row.mirror is not None:
        return _mortality_by_size(run, run.control.mortality[row.mirror])
    base = base_mortality(run, row)
    by_size = [base] * run.data.classes
    for first, parameter in row.breaks:
        own = run.named.of(parameter)
        by_size[first:] = [own if row.relative_to is None else base * own.exp()] * len(
            by_size[first:]
        )
    return by_size


def _mortality_in(run: Run, row: Mortality, year: int) -> list[Expression]:
    """Return a row's M in one year, by size."""
    rows = run.control.mortality
    if row.mirror is not None:
        return _mortality_in(run, rows[row.mirror], year)
    usual = _mortality_by_size(run, row)
    if row.follows is not None:
        # M = the other's M in that year x own base / the other's base
        leader = rows[row.follows]
        pairs = zip(_mortality_in(run, leader, year), _mortality_by_size(run, leader), strict=True)
        return [
            own if now == base else now * own / base
            for own, (now, base) in zip(usual, pairs, strict=True)
        ]
    place = block_in([span for span, _ in row.blocks], year)
    if place is None:
        return usual
    of_block = run.named.of(row.blocks[place][1])
    return [own * of_block.exp() if row.blocks_multiply else of_block for own in usual]


def _natural_mortality(run: Run) -> Table:
    table = {}
    for state, row in zip(states_of(run.data), run.control.mortality, strict=True):
        by_year = {year: _mortality_in(run, row, year) for year in run.data.years}
        is_flat = all(len(set(by_size)) == 1 for by_size in by_year.values())
        table[state] = in_steps({year: own[0] if is_flat else own for year, own in by_year.items()})
    return table


def _growth(run: Run, sex: str, growth: Growth) -> Table:
    data = run.data
    if growth.matrices is not None:
        return {"name": "matrix", "rows": steps(data.years, growth.matrices[:-1])}
    small, large = float(data.sizes[0]), float(data.sizes[-1])

    def arguments(year: int) -> Arguments:
        *of_mean, scale = (run.named.in_year(one, year) for one in growth.parameters)
        if growth.increment_form == codes.BY_CLASS:
            return {"increments": of_mean, "scale": scale}
        alpha, beta = of_mean
        if growth.increment_form == codes.LINEAR:  # the mean increment is alpha - beta L
            return {"intercept": alpha, "slope": -beta, "scale": scale}
        # The mean size after a molt is exp(alpha) L^beta.
        small_after, large_after = (
            alpha.exp() * Expression(size) ** beta for size in (small, large)
        )
        return {"small_after": small_after, "large_after": large_after, "scale": scale.exp()}

    options = dict(_DISTRIBUTIONS[growth.matrix_form])
    if growth.increment_form == codes.POWER:
        options |= {"small_size": small, "large_size": large}
    largest = data.largest_classes[data.sexes.index(sex)]
    if largest < data.classes:
        options["largest_size"] = float(data.sizes[largest - 1])
    name = {codes.LINEAR: "linear", codes.BY_CLASS: "by_size", codes.POWER: "power"}
    by_year = {year: arguments(year) for year in data.years}
    return curve_in_steps(name[growth.increment_form], by_year, **options)


def _molting(run: Run, growth: Growth) -> Table:
    """Return the chance of molting, 1 / (1 + exp((L - mu) / (mu cv)))."""
    by_year = {}
    for year in run.data.years:
        mu, cv = (run.named.in_year(parameter, year) for parameter in growth.molting)
        by_year[year] = {"midpoint": mu, "width": Expression(LOG_19) * mu * cv}
    return curve_in_steps("logistic", by_year, falling=True)


def _recruitment(run: Run) -> Table:
    """Return recruits as sexes x exp(mean + deviation), with 1 / (1 + exp(-logit)) of them male."""
    data, leading, switches = run.data, run.control.leading, run.control.switches
    is_unfished = switches.initial_conditions == codes.UNFISHED
    ln_mean = run.named.of(
        leading.ln_unfished_recruits if is_unfished else leading.ln_mean_recruits
    )
    mean = Expression(len(data.sexes) * run.units.to_millions) * ln_mean.exp()
    first, last = switches.deviation_years

    def in_every_year(values: list[float]) -> dict[int, float]:
        given = dict(zip(range(first, last + 1), values, strict=True))
        return {year: math.exp(given.get(year, 0.0)) for year in data.years}

    deviations = in_every_year(run.estimates.by_recruit_year(of_sex_ratio=False))
    # GMACS gives every year after the first the second's correction for bias.
    corrections = [_bias_correction(switches.ramp, year) for year in data.years[:2]]
    table: Table = {
        "history": {year: mean.value * factor for year, factor in deviations.items()},
        "sizes": _recruit_sizes(run),
        "future": {"name": "resample", "years": list(run.projection.recruitment)},
        "deviations": {
            "mean": mean.written,
            "sd": run.named.of(leading.ln_recruitment_sd).exp().written,
            "autocorrelation": run.named.of(leading.autocorrelation).written,
            "bias_correction": steps(data.years, corrections),
            "offset": math.log(len(data.sexes)) if run.build in (30, 31) else 0.0,
            "first_year": first if switches.recruitment_phase > 0 else data.years.stop,
            "last_years_at_mean": data.years[-1] - last,
        },
    }
    if len(data.sexes) == 2:
        odds = in_every_year(run.estimates.by_recruit_year(of_sex_ratio=True))
        if switches.sex_ratio_phase > 0:
            table["sex_factor"] = odds
        else:
            table["male_share"] = steps(data.years, [own / (1 + own) for own in odds.values()])
    return table


def _bias_correction(ramp: list[int], year: int) -> float:
    """Return the share of the correction that applies in a year. It rises to 1, and then falls."""
    rises_from, full_from, full_until, gone_from = ramp
    if year <= rises_from or year > gone_from:
        return 0.0
    if year < full_from:
        return (year - rises_from) / (full_from - rises_from)
    return 1.0 if year <= full_until else (gone_from - year) / (gone_from - full_until)


def _recruit_sizes(run: Run) -> Table:
    mean, scale, *offsets = map(run.named.of, run.control.leading.recruit_sizes)
    by_sex = [(mean, scale)]
    if offsets:
        by_sex.append((mean * offsets[0].exp(), scale * offsets[1].exp()))
    table: Table = {}
    for place, (sex, (own_mean, own_scale)) in enumerate(zip(run.data.sexes, by_sex, strict=True)):
        classes = run.control.recruit_classes[place]
        table[sex] = {"name": "gamma_sizes", "mean": own_mean.written, "scale": own_scale.written}
        table[sex]["largest_size"] = float(run.data.sizes[classes - 1])
        if classes == 1:  # the gamma might give that class a chance that rounds to 0
            table[sex] = np.eye(run.data.classes)[0].tolist()
    return table


def cell_key(group: tuple[str, str, str]) -> str:
    """Return the stock's key for the first year's numbers of a sex, maturity and shell."""
    sex, maturity, shell = group
    table = "initial_old_shells" if shell == "old" else "initial_numbers"
    return f"{table}.{maturity}_{sex}" if maturity else f"{table}.{sex}"


def _first_numbers(run: Run) -> Table:
    """Return the first year's millions: an equilibrium, exp(cell), or shares of a total."""
    leading, conditions = run.control.leading, run.control.switches.initial_conditions
    to_millions = Expression(run.units.to_millions)
    if conditions == codes.UNFISHED:
        recruits = to_millions * run.named.of(leading.ln_unfished_recruits).exp()
        return {"initial_recruitment": recruits.written}
    tables: Table = {"initial_numbers": {}, "initial_old_shells": {}}
    factor = to_millions
    if conditions == codes.FREE_SHARES:
        tables["initial_total"] = (to_millions * run.named.of(leading.ln_first_total).exp()).written
        factor = Expression(1.0)
    for group, cells in leading.cells.items():
        table, name = cell_key(group).split(".")
        logs = [run.named.of(cell) if cell else Expression(0.0) for cell in cells]
        tables[table][name] = [(factor * log.exp()).written for log in logs]
    return tables
