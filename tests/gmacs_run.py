"""An invented GMACS 2.20 run, computed apart from the package, in layouts that no real set has."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.stats import gamma

YEARS = list(range(2001, 2011))
EDGES = np.arange(60.0, 131, 10)
SIZES = EDGES[1:] - 5
FLEETS = ["East", "West", "Trawl", "Survey"]
SHARES = [0.3, 0.1, 0.2, 0.4]
DYING = [0.2, 0.3, 0.8]
MATING = 3
PROJECTION = "0\n0 0 1 1\n0 0\n0 0\n2008 2010\n0 0\n0 0\n0\n0 0\n0.35\n4\n0.1 0.25 1 0.75\n9999\n"


def logistic(midpoint, spread):
    return 1 / (1 + np.exp((midpoint - SIZES) / spread))


def line(*cells):
    flat = [item for cell in cells for item in np.ravel(cell).tolist()]
    return " ".join(f"{item:.8f}" if isinstance(item, float) else str(item) for item in flat)


@dataclass
class Invented:
    """Seasons count from 0. The trawl fishes in two, and the pots in a pulse on captures."""

    sexes: int = 2
    shells: int = 2
    maturities: int = 1
    worded: bool = False
    growth_season: int = 3
    recruit_season: int = 3
    numbers_season: int = 0

    def __post_init__(self):
        self.names = ["male", "female"][: self.sexes]
        self.weight = 5e-10 * SIZES**3.1
        self.capture = [logistic(100, 6), logistic(95, 8), logistic(85, 12), logistic(70, 9)]
        self.molting, self.maturing = 1 - 0.6 * logistic(105, 9), logistic(95, 7)
        self.ogive = 1.0 * (SIZES > 90)
        random = np.random.default_rng(1)
        self.recruits = random.lognormal(14, 0.5, (len(YEARS), self.sexes))
        self.f = np.zeros((len(YEARS), 4, 4))  # year, fleet, season
        for fleet, season, level in ((0, 1, 0.4), (1, 1, 0.2), (2, 0, 0.02), (2, 2, 0.03)):
            self.f[:, fleet, season] = (level * random.lognormal(0, 0.3, len(YEARS))).round(8)
        self.f[3, :2] = 0
        state = random.uniform(1e5, 1e6, (self.sexes, self.maturities, self.shells, len(SIZES)))
        self.moments = []
        for at in range(len(YEARS)):
            moments, _ = self.year(state, self.f[at], self.recruits[at], at)
            self.moments.append(moments)
            state = moments[-1]
        self.ssb = [self.spawning(moments) for moments in self.moments]

    def retention(self, sex, fleet):
        return logistic(105, 3) * (sex == 0 and fleet < 2)

    def mortality(self, at):
        return 0.5 if at in (4, 5) else 0.25

    def growth(self, block):
        moves = np.diff(gamma.cdf(np.maximum(EDGES - SIZES[:, None], 0), 8 + 4 * block, scale=1.2))
        return moves / moves.sum(axis=1, keepdims=True)

    def spawning(self, moments):
        mature = moments[MATING][0, 0].sum(axis=0) * (self.ogive if self.maturities == 1 else 1)
        return mature @ self.weight

    def year(self, numbers, f, recruits, at):
        sizes = np.diff(gamma.cdf(EDGES, 70 / 1.5, scale=1.5)) * (np.arange(len(SIZES)) < 2)
        moments, ofl = [numbers], 0.0
        for season, share in enumerate(SHARES):
            numbers = numbers.copy()
            for sex in range(self.sexes):
                dead = captured = 0.0
                for fleet, dying in enumerate(DYING):
                    rate = (
                        f[fleet, season] * (0.5 if sex and fleet < 2 else 1) * self.capture[fleet]
                    )
                    kept = self.retention(sex, fleet)
                    dead, captured = dead + rate * (kept + dying * (1 - kept)), captured + rate
                z, z2 = (share * self.mortality(at) + own for own in (dead, captured))
                ofl += (numbers[sex] * self.weight * dead * -np.expm1(-z2) / z2).sum()
                numbers[sex] *= 1 + z / z2 * np.expm1(-z2) if season == 1 else np.exp(-z)
                if season == self.growth_season:
                    numbers[sex] = self.molt(numbers[sex], self.growth(at >= 6))
                if season == self.recruit_season:
                    numbers[sex, -1, 0] += recruits[sex] * sizes / sizes.sum()
            moments.append(numbers)
        return moments, ofl

    def molt(self, numbers, growth):
        growing, after = numbers[-1].sum(axis=0), np.zeros_like(numbers)
        grown = growing * self.molting @ growth
        after[-1, -1] += growing * (1 - self.molting)
        after[-1, 0] += grown * (1 - self.maturing * (self.maturities == 2))
        if self.maturities == 2:
            after[0, -1] += numbers[0].sum(axis=0)
            after[0, 0] += grown * self.maturing
        return after

    def reference(self):
        """Tier 4, with mean F over the last three years."""
        bmsy, mean = np.mean(self.ssb), self.f[-3:].mean(axis=0)
        shares = mean[:2, 1] / mean[:2, 1].sum()

        def fished(f):
            rates = mean.copy()
            rates[:2, 1] = f * shares
            return self.year(
                self.moments[-1][-1], rates, self.recruits.mean(axis=0), len(YEARS) - 1
            )

        def excess(f):
            return f - 0.25 * min(1, (self.spawning(fished(f)[0]) / bmsy - 0.1) / 0.9)

        f_ofl = brentq(excess, 0, 0.26, xtol=1e-12)
        return bmsy, 0.25 * shares, f_ofl * shares, fished(f_ofl)[1]

    def data_file(self):
        text = [
            f"{YEARS[0]} {YEARS[-1]} # the years \xe9",
            line(4, 4, self.sexes, self.shells, self.maturities, len(SIZES)),
            line(
                self.recruit_season + 1, self.growth_season + 1, MATING + 1, self.numbers_season + 1
            ),
            line([len(SIZES)] * self.sexes, EDGES),
            line(1, SHARES),
            " ".join(FLEETS),
            "1 0 1 1",
        ]
        series = [(0, 1, "retained"), (1, 1, "retained"), (2, 0, "total"), (2, 2, "total")]
        fished = [[y for at, y in enumerate(YEARS) if self.f[at, k, j]] for k, j, _ in series]
        text.append(
            line(int(self.worded), len(series), [] if self.worded else list(map(len, fished)))
        )
        for (fleet, season, kind), years in zip(series, fished, strict=True):
            if self.worded:
                text.append(
                    f"BIOMASS {kind} {FLEETS[fleet].upper()} Males undetermined undetermined "
                    f"{len(years)}"
                )
            for year in years:
                if self.worded:
                    text.append(line(year, season + 1, 50.0, 0.05, 1, 0, DYING[fleet]))
                else:
                    code = int(kind == "retained")
                    text.append(
                        line(
                            year, season + 1, fleet + 1, 1, 50.0, 0.05, code, 1, 1, 0, DYING[fleet]
                        )
                    )
        return "\r\n".join([*text, *self.surveys(), "0 0", "0 0", "9999", ""])

    def surveys(self):
        text = []
        if self.worded:
            text += ["1 1", f"abundance sel Survey male undetermined undetermined {len(YEARS)}"]
            text += [line(1, year, 1, 9.0, 0.2, 1, 0) for year in YEARS]
            text += [
                "1 1",
                f"total Survey male undetermined undetermined {len(YEARS)} {len(SIZES)}",
            ]
            text += [line(year, 1, 80, self.capture[3]) for year in YEARS]
        else:
            text += [
                f"0 1 1 {len(YEARS)}",
                *(line(1, year, 1, 4, 1, 0, 9.0, 0.2, 2, 0) for year in YEARS),
            ]
            text.append(f"0 1 {len(YEARS)} {len(SIZES)}")
            text += [line(year, 1, 4, 1, 0, 0, 0, 80, self.capture[3]) for year in YEARS]
        return text

    def more_parameters(self):
        return {}

    def blocks(self):
        sexes, years = list(enumerate(self.names)), list(enumerate(YEARS))
        states = list(enumerate(["mature", "immature"][: self.maturities]))
        shells = list(enumerate(["new_shell", "old_shell"][: self.shells]))
        numbers = [moments[self.numbers_season] for moments in self.moments]
        numbers += [self.moments[-1][-1]] * (self.numbers_season == 0)
        bmsy, fmsy, f_ofl, ofl = self.reference()
        named = {
            "Recruitment_ra-males": 70.0,
            "Recruitment_rb-males": 1.5,
            "M_base_male_mature": 0.25,
        }
        named |= {f"Recruitment_r{part}-females (ln-scale offset to males!)": 0.0 for part in "ab"}
        named |= {f"Log_foff_{name}": np.log(0.5) * (k < 2) for k, name in enumerate(FLEETS)}
        named |= self.more_parameters()
        derived = {"BMSY": bmsy, "OFL(tot)": ofl}
        for name, rates in (("Fmsy", fmsy), ("Fofl", f_ofl)):
            derived |= {f"{name} ({k + 1})": rate for k, rate in enumerate([*rates, 0.0, 0.0])}
        frames = {
            "--Estimated parameters": [line(1, f"{name}:", own, 1) for name, own in named.items()],
            "--Derived quatities": [line(name, ":", own, 0.0) for name, own in derived.items()],
            "Summary": [line(year, self.ssb[at], self.recruits[at]) for at, year in years],
            "BiomassByXM": [
                line(sex, m + 1, year, *(f"{w:.12f}" for w in self.weight))
                for _, sex in sexes
                for m, _ in states
                for year in YEARS
            ],
            "Index_fit_summary": [line(1, year, 0.8, 0.0, 9.0) for year in YEARS],
            "slx_capture": [
                line(year, sex, name, self.capture[k])
                for year in YEARS
                for _, sex in sexes
                for k, name in enumerate(FLEETS)
            ],
            "slx_retaind": [
                line(year, sex, name, self.retention(s, k))
                for year in YEARS
                for s, sex in sexes
                for k, name in enumerate(FLEETS)
            ],
            "m_prop": [line(year, SHARES) for year in YEARS],
            "Natural_mortality-by-class": [
                line(year, sex, state, self.mortality(at) + 0 * SIZES)
                for at, year in years
                for _, sex in sexes
                for _, state in states
            ],
            "Fully-selected_FM_by_season_sex_and_fishery": [
                line(sex, name, year, self.f[at, k] * (0.5 if s and k < 2 else 1))
                for s, sex in sexes
                for k, name in enumerate(FLEETS)
                for at, year in years
            ],
            "N(sex_maturity_shell_con)": [
                line(YEARS[0] + at, sex, state, shell, own[s, m, h])
                for at, own in enumerate(numbers)
                for s, sex in sexes
                for m, state in states
                for h, shell in shells
            ],
            "Molt probability": [
                line(sex, year, self.molting) for _, sex in sexes for year in YEARS
            ],
            "mature_probability": [
                line(sex, year, self.maturing) for _, sex in sexes for year in YEARS
            ],
        }
        headers = {
            "Summary": "Year SSB Recruit_male Recruit_female",
            "Index_fit_summary": "Year q Time Predicted",
        }
        for name, rows in frames.items():
            yield from (f"{name}: dataframe", headers.get(name, "Key Values"), *rows, ">EOD<")
        matrices = {"maturity": [self.ogive] * self.sexes}
        matrices |= {
            f"growth_matrix_{sex}_{k + 1}": self.growth(k).T for _, sex in sexes for k in (0, 1)
        }
        matrices["fhitfut"] = [line(j + 1, 1.0 * (self.f[-1, :, j] > 0)) for j in range(4)]
        for name, rows in matrices.items():
            yield from (f"{name}: matrix", *map(line, rows), ">EOM<")

    def write(self, folder):
        folder = Path(folder)
        folder.mkdir()
        files = {
            "gmacs.dat": "crab.dat crab.ctl crab.prj t ones Crab\n",
            "crab.dat": self.data_file(),
            "crab.prj": PROJECTION,
            "Gmacsall.out": "\n".join(["## GMACS Version 2.20.14; invented", *self.blocks(), ""]),
        }
        for name, text in files.items():
            (folder / name).write_bytes(text.encode("latin-1"))
        return folder


@dataclass
class Weighted(Invented):
    """With a fishery's CPUE, added CVs, lambdas, emphasis, and the sizes of both sexes joined."""

    shares_added_cv: bool = False

    def __post_init__(self):
        super().__post_init__()
        self.added = [0.3, 0.3] if self.shares_added_cv else [0.3, 0.15]
        self.open_years = [year for at, year in enumerate(YEARS) if self.f[at, 0, 1]]

    def surveys(self):
        text = [line(0, 2, 1, 2, len(YEARS) + len(self.open_years))]
        text += [line(1, year, 1, 4, 1, 0, 9.0, 0.2, 2, 0) for year in YEARS]
        text += [line(2, year, 2, 1, 1, 0, 9.0, 0.05, 2, 1.5) for year in self.open_years]
        text.append(line(0, 3, [len(YEARS)] * 3, [len(SIZES)] * 3))
        for fleet, sex, sample in ((4, 1, 80), (4, 2, 45), (3, 0, 30)):
            text += [line(year, 1, fleet, sex, 0, 0, 0, sample, self.capture[3]) for year in YEARS]
        return text

    def more_parameters(self):
        added = self.added[:1] if self.shares_added_cv else self.added
        named = {f"Log_add_cvt_survey_{at}": np.log(cv) for at, cv in enumerate(added, 1)}
        named |= {"Survey_q_survey_1": 0.8, "Survey_q_survey_2": 0.00002}
        return named | {"Log_vn_size_comp_1": np.log(2.0), "Log_vn_size_comp_2": 0.0}

    def blocks(self):
        for name, emphasis in (
            ("Catches", "4 1 1 1"),
            ("Index", "1 3"),
            ("Size_composition", "1 0"),
        ):
            yield from (f"--{name}: list", f"Emphasis      :  {emphasis}", ">EOL<")
        yield from ("Index_fit_summary: dataframe", "Year base_CV actual_CV Units q Time Predicted")
        yield from (line(y, 0.2, 0.2 + self.added[0], "numbers 0.8000 0 9") for y in YEARS)
        for year in self.open_years:
            yield line(year, 0.05, 0.05 + self.added[1], "numbers 0.0000 1.5 9")
        yield from ("Size_fit_summary: dataframe", "Original_series Modified_series Year")
        yield from (line(pair, year) for pair in ((1, 1), (3, 2)) for year in YEARS)
        yield "Sample_size_multipliers: dataframe"
        yield "series row multiplier effective_ss input_ss"
        for row in range(1, len(YEARS) + 1):
            yield from (line(1, row, 2.0, 62.0, 31), line(2, row, 1.0, 30.0, 30))
        yield from super().blocks()

    def write(self, folder):
        """The control file has only its end: the lambdas are 0.25 of sizes and 0.5 of an index."""
        parameter = "1 0 5 0 0 9 -4"
        text = ["0 0.5 1 0 0 0 0 0 0 0.3", "0 1 3 0 0 0 0 0 0 0.3", parameter, parameter]
        text += ["0 0 0 0 0 0 0.3", f"{int(self.shares_added_cv)} 0 0 0 0 0 0.3"]
        text += [parameter] * len(set(self.added))
        text += ["0.3 0 3 15 2 -1 -12 4 -10 10 -10 10"] * len(FLEETS)
        text += ["1 1 1", "0 0 0", "0 0 0", "1 1 2", "2 2 1", "0.25 0.25 1", "1 1 0", "0 0 0"]
        text += [parameter, parameter, "1", "4 1 1 1", *["0 0 0 0"] * len(FLEETS), "0 " * 13]
        folder = super().write(folder)
        (folder / "crab.ctl").write_text("\n".join([*text, "9999", ""]))
        return folder
