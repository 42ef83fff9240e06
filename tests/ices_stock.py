"""Writes an invented ICES stock with its fit, so that a clone can test the import."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

YEARS = np.arange(2001, 2022)  # the last is the intermediate year
AGE_COUNT = 6
Q = np.array([0.002, 0.01, 0.02, 0.03])  # of the survey's first four ages, for thousands
FLR_TYPES = {"cn": 25, "cw": 26, "lw": 3, "lf": 2, "sw": 4, "mo": 6, "nm": 5, "pf": 7, "pm": 8}


@dataclass(frozen=True)
class Variant:
    first_age: int = 1
    before_spawning: bool = False
    older_ages: bool = False  # the files have two ages more than the fit, and lf.dat has numbers
    layout: str = "long"  # or "wide", or "flr"
    intermediate_year: bool = True
    draws: int = 0


VARIANTS = {
    "plain": Variant(),
    "autumn_spawner": Variant(first_age=0, before_spawning=True, draws=3),
    "older_ages": Variant(first_age=2, older_ages=True, layout="wide"),
    "flr": Variant(older_ages=True, layout="flr", intermediate_year=False),
}


class Truth:
    """A stock with process error, in thousands and kg. Its arrays are (year, age)."""

    def __init__(self, variant):
        random = np.random.default_rng(5)
        shape = (len(YEARS), AGE_COUNT)

        def varied(by_age, sd):
            return np.array(by_age) * random.lognormal(0, sd, shape)

        self.ages = variant.first_age + np.arange(AGE_COUNT)
        effort = np.interp(YEARS, [2001, 2012, 2021], [0.3, 0.8, 0.3])
        self.f = effort[:, None] * varied([0.1, 0.6, 1, 1, 0.9, 0.8], 0.1)
        self.nm = varied([0.6, 0.4, 0.25, 0.2, 0.2, 0.2], 0.05)
        self.sw = varied([0.1, 0.4, 1, 2, 3, 4], 0.05)
        self.cw = varied([0.2, 0.6, 1.2, 2.1, 3.1, 4.1], 0.05)
        self.mo = np.minimum(varied([0, 0.3, 0.8, 2, 2, 2], 0.05), 1)
        self.lf = np.minimum(varied([0.2, 0.5, 0.8, 2, 2, 2], 0.05), 1)
        self.lw = self.cw * np.where(self.lf < 1, 1.05, 1)
        self.pf = varied([0.3] * AGE_COUNT, 0.1) * variant.before_spawning
        self.pm = varied([0.6] * AGE_COUNT, 0.1) * variant.before_spawning
        z = self.f + self.nm
        self.n = varied([9e4, 4e4, 2e4, 1e4, 5e3, 5e3], 0.3)
        for row in range(1, len(YEARS)):
            survivors = self.n[row - 1] * np.exp(-z[row - 1])
            survivors[-2] += survivors[-1]
            self.n[row, 1:] = survivors[:-1] * random.lognormal(0, 0.08, AGE_COUNT - 1)
        spawners = self.n * np.exp(-self.pf * self.f - self.pm * self.nm) * self.mo
        self.ssb = (spawners * self.sw).sum(axis=1)
        caught = self.n * self.f / z * (1 - np.exp(-z))
        self.catch = (caught * self.cw).sum(axis=1)
        self.landings = (caught * self.lf * self.lw).sum(axis=1)
        self.fbar = self.f[:, 1:4].mean(axis=1)
        self.cn = caught * random.lognormal(0, 0.15, shape)
        seen = (self.n * np.exp(-z * 0.3))[:, :4]
        self.index = Q * seen * random.lognormal(0, 0.2, seen.shape)
        self.ssb_index = 0.5 * self.ssb * random.lognormal(0, 0.2, len(YEARS))


def lowestoft(values, first_age, kind=1):
    opening = f"A title\n1 {kind}\n{YEARS[0]} {YEARS[len(values) - 1]}\n"
    opening += f"{first_age} {first_age + values.shape[1] - 1}\n1\n"
    return opening + "".join("\t".join(f"{cell:.10g}" for cell in row) + "\n" for row in values)


def _with_older_ages(name, values, truth):
    """Spread the plus group over three ages, whose means by catch numbers are the group's."""
    shares, factors = np.array([0.5, 0.3, 0.2]), np.array([0.9, 1, 1.25])
    if name == "lf":
        values = values * truth.cn[: len(values)]
    spread = shares if name in ("cn", "lf") else factors if name.endswith("w") else np.ones(3)
    return np.column_stack([values[:, :-1], values[:, -1:] * spread])


def _survey(truth):
    lines = ["Surveys", "102", "Spring trawl", f"{YEARS[3]} {YEARS[-1]}", "1 1 0.2 0.4"]
    lines.append(f"{truth.ages[0]} {truth.ages[3]}")
    lines += ["2 " + " ".join(f"{2 * cell:.10g}" for cell in row) for row in truth.index[3:]]
    lines += ["Eggs", f"{YEARS[0]} {YEARS[9]}", "1 1 0 0", "-1 -1"]
    lines += [f"1 {value:.10g}" for value in truth.ssb_index[:10]]
    return "\n".join(lines) + "\n"


def _fit(variant, truth):
    count = len(YEARS) - (not variant.intermediate_year)
    years, n, f = pd.Index(YEARS[:count], name="Year"), truth.n[:count], truth.f[:count]
    if variant.layout == "flr":
        return {"N.txt": lowestoft(n, truth.ages[0], 28), "F.txt": lowestoft(f, truth.ages[0], 27)}
    if variant.layout == "wide":
        headings = [*truth.ages[:-1], f"{truth.ages[-1]}+"]
        numbers, rates = (pd.DataFrame(values, years, headings) for values in (n, f))
        return {"natage.csv": numbers.to_csv(), "fatage.csv": rates[:-1].to_csv()}
    rows = pd.MultiIndex.from_product([years, truth.ages], names=["year", "age"])
    table = pd.DataFrame({"n": n.ravel(), "f": f.ravel()}, rows)
    if variant.draws:
        drawn = [table.loc[years[-1:]] * [1 + draw / 10, 1] for draw in range(1, variant.draws + 1)]
        table = pd.concat([table, *drawn], keys=range(variant.draws + 1), names=["draw"])
    return {"at_age.csv": table.to_csv()}


def files(name):
    """The text of each file, by its name."""
    variant = VARIANTS[name]
    truth, texts = Truth(variant), {}
    for stem, kind in FLR_TYPES.items():
        values = getattr(truth, stem)
        if stem in ("cn", "cw", "lw", "lf") or variant.older_ages:
            values = values[:-1]
        if variant.older_ages:
            values = _with_older_ages(stem, values, truth)
        file = f"{stem.upper()}_2021.txt" if variant.layout == "flr" else f"{stem}.dat"
        texts[file] = lowestoft(values, variant.first_age, kind)
    summary = {key: getattr(truth, key)[:-1] for key in ("ssb", "fbar", "catch", "landings")}
    texts["summary.csv"] = pd.DataFrame(summary, pd.Index(YEARS[:-1], name="year")).to_csv()
    return texts | {"survey.dat": _survey(truth)} | _fit(variant, truth)


def write_stock(folder, texts):
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    for path in folder.iterdir():
        path.unlink()
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder
