"""Prints the invented run of ss3_model.py as Report.sso, in SS3's newest or oldest layout."""

import numpy as np

import ss3_data
import ss3_model
from ss3_model import AGES, BENCHMARK, LAST_YEAR, LOWER_EDGES, MIDPOINTS, YEARS

STARTED = "Sat Jan  1 12:00:00 2000"
PADDING = 2e-4
# Each row of the model's arrays, and the year under which it is printed.
PRINTED_YEARS = [(BENCHMARK, YEARS[0] - 3), *enumerate(YEARS)]


def line(*parts):
    """Words and numbers, and arrays of numbers, with SS3's six digits."""
    words = []
    for part in parts:
        if isinstance(part, str):
            words.append(part)
        else:
            words += [f"{value:.6g}" for value in np.ravel(part).tolist()]
    return " ".join(words)


def first_line(variant):
    return "#V3.30.04.00" if variant.oldest else "#V3.30.24.00;_invented_for_tests"


def time_of(date):
    return f"{YEARS[date.year] + (date.month - 1) / 12:.2f}"


def steps(*curves):
    """The years in which SS3 prints curves: the ends, and each side of a change."""
    changes = [
        year
        for year in range(1, len(YEARS))
        if any((curve[year] != curve[year - 1]).any() for curve in curves)
    ]
    rows = {BENCHMARK, 0, LAST_YEAR, *changes, *(year - 1 for year in changes)}
    return [(row, year) for row, year in PRINTED_YEARS if row in rows]


class Report:
    """Each method gives the lines of one table, after its keyword."""

    def __init__(self, model, data):
        self.model, self.data, self.variant = model, data, model.variant
        self.old = model.variant.oldest
        self.sexes, self.seasons = range(model.n_sexes), range(model.n_seasons)
        self.fleets = list(enumerate(model.fleets))

    def text(self):
        tables = {
            "DEFINITIONS": self.definitions(),
            "LIKELIHOOD": ["", "Component logL*Lambda", "Catch 0.5", "Age_comp 50"],
            "PARAMETERS": self.parameters(),
            "DERIVED_QUANTITIES": self.derived_quantities(),
            "RECRUITMENT_DIST": self.recruitment_dist(),
            "EXPLOITATION": self.exploitation(),
            "CATCH": self.catch(),
            "TIME_SERIES": self.time_series(),
            "SPAWN_RECRUIT": self.spawn_recruit(),
            "INDEX_2": self.index(),
            "FIT_LEN_COMPS": self.fit("LEN"),
            "FIT_AGE_COMPS": self.fit("AGE"),
            "OVERALL_COMPS": self.overall_comps(),
            "LEN_SELEX": self.len_selex(),
            "AGE_SELEX": self.age_selex(),
            "NUMBERS_AT_AGE": self.numbers(),
            "BIOLOGY": self.biology(),
            "Natural_Mortality": self.natural_mortality(),
            "MEAN_BODY_WT(begin)" if self.old else "MEAN_BODY_WT(Begin)": self.stock_weights(),
            "MEAN_SIZE_TIMESERIES": self.mean_sizes(),
            "AGE_LENGTH_KEY": self.age_length_keys(),
            "AGE_AGE_KEY": self.ageing_keys(),
        }
        if self.variant.empirical:
            for keyword in (
                "FIT_LEN_COMPS",
                "LEN_SELEX",
                "BIOLOGY",
                "MEAN_SIZE_TIMESERIES",
                "AGE_LENGTH_KEY",
            ):
                del tables[keyword]
        lines = [first_line(self.variant), f"StartTime: {STARTED}", ""]
        lines += [f"{'X' if self.old else 'Y'} {keyword}" for keyword in tables]
        for number, (keyword, table) in enumerate(tables.items(), start=1):
            after_keyword, *rows = table
            numbering = "" if self.old else f"report:{number}"
            lines += ["", line(keyword, numbering, after_keyword), *rows]
        return "\n".join([*lines, "", "Dynamic_Bzero", ""])

    def definitions(self):
        variant, model = self.variant, self.model
        yield ""
        if self.old:
            yield line("N_seasons", model.n_seasons)
            yield line("Season_Durations", model.durations)
            yield "#_one row for each fleet"
        else:
            yield line("N_seasons:", model.n_seasons)
            yield "N_sub_seasons: 2"
            yield line("Season_Durations:", model.durations)
            yield line("Spawn_seas:", variant.spawning_season + 1)
            yield line("spawntiming as frac. of year:", variant.spawning_time)
            yield line("Start_year:", YEARS[0])
            yield line("End_year:", YEARS[-1])
            yield line("N_sexes:", model.n_sexes)
            yield line("Empirical_wt_at_age(0,1):", int(variant.empirical))
            yield from ("#", "Length_comp_error_controls", "Fleet partition mintailcomp addtocomp")
            yield from (line(at + 1, 0, -1, PADDING, "#_", fleet.name) for at, fleet in self.fleets)
            yield from ("#", "Age_comp_error_controls", "Fleet mintailcomp addtocomp")
            yield from (line(at + 1, -1, PADDING, "#_", fleet.name) for at, fleet in self.fleets)
            yield "#"
            units = "catch_units catch_mult survey_units survey_error"
            yield f"Fleet fleet_type timing area {units} Fleet_name"
        for at, fleet in self.fleets:
            timing = -1 if fleet.fishes else 0.5 if self.old else 1
            settings = line(fleet.type, timing, 1, fleet.catch_units, 0, fleet.survey_units, 0)
            if self.old:
                yield line("", settings, f"# Fleet:_{at + 1}_", fleet.name)
            else:
                yield line(at + 1, settings, fleet.name)

    def parameters(self):
        values = {
            "FracFemale_GP_1": ss3_model.FRACTION_FEMALE,
            "SR_LN(R0)": np.log(ss3_model.VIRGIN_RECRUITS),
            "SR_BH_steep": ss3_model.STEEPNESS,
            "SR_sigmaR": ss3_model.SIGMA,
            "SR_regime": 0,
            "SR_autocorr": ss3_model.AUTOCORRELATION,
            "LnQ_base_Survey": np.log(ss3_data.CATCHABILITIES["Survey"]),
        }
        yield from ("", "Num Label Value Active_Cnt Phase")
        for number, (label, value) in enumerate(values.items(), start=1):
            yield line(number, label, value, "_", -1)
        if not self.old:
            yield line("Number_of_parameters:", len(values))

    def derived_quantities(self):
        model = self.model
        rows = [
            ("SSB_Virgin", "SPB_Virgin", model.ssb_virgin),
            ("Recr_Virgin", "Recr_Virgin", ss3_model.VIRGIN_RECRUITS),
            ("SSB_unfished", "SSB_Unfished", model.ssb_unfished),
            ("Recr_unfished", "Recr_Unfished", ss3_model.VIRGIN_RECRUITS),
            ("SSB_Btgt", "SSB_Btgt", model.at_btgt[0]),
            ("Dead_Catch_Btgt", "TotYield_Btgt", model.at_btgt[1]),
            ("SSB_SPR", "SSB_SPRtgt", model.at_spr[0]),
            ("Dead_Catch_SPR", "TotYield_SPRtgt", model.at_spr[1]),
            ("SSB_MSY", "SSB_MSY", model.at_msy[0]),
            ("Dead_Catch_MSY", "TotYield_MSY", model.at_msy[1]),
            ("Ret_Catch_MSY", "RetYield_MSY", model.at_msy[2]),
        ]
        yield from ("", "A_note_before_the_header", "Label Value StdDev")
        for label, old_label, value in rows:
            yield line(f" {old_label}" if self.old else label, value, 0)

    def recruitment_dist(self):
        variant = self.variant
        yield from ("", "Settle# G_pattern Area Seas Age Time_w/in_seas")
        settlement = (
            variant.settlement_season + 1,
            variant.settlement_age,
            variant.settlement_time,
        )
        yield line(1, 1, 1, settlement)
        yield from ("" if self.old else "#", "RECRUITMENT_DIST_Bmark")

    def exploitation(self):
        method = 1 if self.variant.pope else 2
        yield from ("", f"F_Method: {method}" if self.old else f"NOTE: F_Method:={method};")

    def catch(self):
        dead = "kill" if self.old else "dead"
        yield ""
        if not self.old:
            yield "# A note about Fleet Yr and Obs"
        names = "Name Yr Seas" if self.old else "Fleet_Name Yr Seas"
        yield f"Fleet {names} Obs se F Like sel_bio {dead}_bio ret_bio sel_num {dead}_num ret_num"
        for at, fleet in enumerate(self.model.fishing_fleets):
            yield line(
                at + 1, fleet.name, "init" if self.old else "INIT", 1, 0, 0, 0, "NA", [0] * 6
            )
            for row, season in np.ndindex(len(YEARS), self.model.n_seasons):
                fates = [
                    self.model.catch(at, row, season, fate) for fate in ("caught", "dead", "kept")
                ]
                observed = (self.data.catches[at, row, season], ss3_data.CATCH_SE)
                start = line(at + 1, fleet.name, YEARS[row], season + 1, observed)
                yield line(start, fleet.rates[row, season], "NA", np.transpose(fates))

    def time_series(self):
        yield from ("", "Area Yr Era Seas Bio_all")
        for row, season in np.ndindex(len(YEARS), self.model.n_seasons):
            weights = self.model.weights(season, 0)[row].sum(axis=-1)
            yield line(
                1, YEARS[row], "TIME", season + 1, (self.model.numbers[row, season] * weights).sum()
            )

    def spawn_recruit(self):
        model = self.model
        if self.old:
            yield "Function: 3"
        else:
            yield from ("", "3 # SR_Function", "#")
            yield from (line(int(self.variant.timevary_bio_4srr), "# timevary_bio_4SRR"), "#")
        yield "Yr SpawnBio exp_recr with_regime pred_recr dev biasadjuster era mature_bio"
        yield line("Virg", model.ssb_virgin, [ss3_model.VIRGIN_RECRUITS] * 3, "_ 0 Virg 0")
        for row, year in enumerate([*YEARS, YEARS[-1] + 1]):
            expected = model.expected_recruits[row]
            recruits = (model.ssb[row], expected, expected, model.recruits[row])
            deviation = (model.deviations[row], ss3_model.BIAS_ADJUSTMENT)
            mature = 0 if self.variant.empirical else model.mature_biomass[row]
            yield line(year, recruits, deviation, "Main" if year in YEARS else "Fore", mature)

    def date(self, date):
        if self.old:
            return line(YEARS[date.year], date.season + 1, time_of(date))
        return line(
            YEARS[date.year], date.season + 1, date.subseason + 1, date.month, time_of(date)
        )

    def date_header(self):
        return "Yr Seas Yr.frac" if self.old else "Yr Seas Subseas Month Time"

    def index(self):
        yield from ("", f"Fleet Name {self.date_header()} Vuln_bio Obs Exp Eff_Q SE SuprPer Use")
        for value in self.data.indices:
            start = line(
                value.fleet + 1, self.model.fleets[value.fleet].name, self.date(value.date)
            )
            amounts = (value.vulnerable, value.observed, value.catchability * value.vulnerable)
            yield line(
                start, amounts, value.catchability, ss3_data.INDEX_SE, "_", 1 if value.used else -1
            )

    def fit(self, kind):
        groups = "Sex Mkt" if self.old else "Sexes Part"
        ages = "Ageerr Lbin_lo Lbin_hi" if kind == "AGE" else ""
        size = "Nsamp" if self.old else "Nsamp_in Nsamp_adj"
        yield from ("", f"Fleet {self.date_header()} {groups} {ages} SuprPer Use {size}")
        for sample in self.data.compositions:
            if sample.kind == kind:
                # The oldest layout numbers the length bins, and the newest gives their edges.
                bins = np.arange(len(LOWER_EDGES)) + 1 if self.old else LOWER_EDGES
                ends = [0, -1] if sample.length_bin is None else [sample.length_bin] * 2
                ages = line(sample.ageing_key, bins[ends]) if kind == "AGE" else ""
                start = line(sample.fleet + 1, self.date(sample.date), sample.sexes, sample.part)
                sizes = sample.size if self.old else (2 * sample.size, sample.size)
                yield line(start, ages, "_", "_" if sample.used else "skip", sizes)
        yield from ("" if self.old else "#", "Comp_Fit_Summary")

    def overall_comps(self):
        yield from ("", line("Fleet N_obs len_bins", ss3_data.LENGTH_BINS))
        yield line("Fleet N_obs age_bins", ss3_data.READ_AGES)

    def len_selex(self):
        yield from ("", "A_note_before_the_header", line("Factor Fleet Yr Sex Label", MIDPOINTS))
        for at, fleet in self.fleets:
            curves = {"Lsel": fleet.selected}
            if fleet.fishes:
                curves |= {"Keep": fleet.kept, "Dead": fleet.dead}
            for row, year in steps(*curves.values()):
                for factor, curve in curves.items():
                    for sex in self.sexes:
                        yield line(
                            factor, at + 1, year, sex + 1, f"{year}_{factor}", curve[row, sex]
                        )

    def age_selex(self):
        model = self.model

        def selex_line(factor, fleet, year, season, sex, values):
            return line(
                factor, fleet, year, season + 1, sex + 1, sex + 1, f"{year}_{factor}", values
            )

        yield from (
            "",
            "A_note_before_the_header",
            line("Factor Fleet Yr Seas Sex Morph Label", AGES),
        )
        for at, fleet in self.fleets:
            curves = {"Asel": fleet.age_selectivity}
            if (fleet.age_retention < 1).any():
                curves |= {"Aret": fleet.age_retention, "Amort": fleet.age_discard_mortality}
            for row, year in steps(*curves.values()):
                for factor, curve in curves.items():
                    for sex in self.sexes:
                        yield selex_line(factor, at + 1, year, 0, sex, curve[row, sex])
        for row, year in PRINTED_YEARS:
            yield selex_line(
                "Fecund", "NA", year, self.variant.spawning_season, 0, model.fecundity[row]
            )
            for at, season, sex in np.ndindex(len(self.fleets), model.n_seasons, model.n_sexes):
                place, fleet = (at, row, season, sex), model.fleets[at]
                curves = {
                    "Asel2": model.in_numbers["caught"][place],
                    "bodywt": model.body_weights[place],
                }
                if fleet.fishes and not self.old:
                    curves["F"] = fleet.rates[row, season] * curves["Asel2"]
                for factor, values in curves.items():
                    yield selex_line(factor, at + 1, year, season, sex, values)

    def age_table_header(self):
        birth = "BirthSeason" if self.old else "BirthSeas"
        return line(
            f"Area Bio_Pattern Sex {birth} Settlement Platoon Morph Yr Seas Beg/Mid Era", AGES
        )

    def age_table_line(self, sex, year, season, label, values):
        birth_season = self.variant.settlement_season + 1
        return line(1, 1, sex + 1, birth_season, 1, 1, sex + 1, year, season + 1, label, values)

    def numbers(self):
        model = self.model
        yield from ("", self.age_table_header())
        for sex, row, season in np.ndindex(model.n_sexes, len(YEARS) + 1, model.n_seasons):
            era = "TIME" if row < len(YEARS) else "FORE"
            numbers = model.numbers[row, season, sex]
            deaths = model.total_mortality[row, season, sex] * model.durations[season]
            yield self.age_table_line(sex, YEARS[0] + row, season, f"B {era}", numbers)
            yield self.age_table_line(
                sex, YEARS[0] + row, season, f"M {era}", numbers * np.exp(-deaths / 2)
            )

    def biology(self):
        yield ""
        # The oldest header names the males' weight even where there are none.
        males = "Wt_M" if self.model.n_sexes == 2 else ""
        old_header = "GP Bin Low Mean_Size Wt_len_F Mat_len Wt_len_M Fecundity"
        yield old_header if self.old else f"GP Bin Len_lo Len_mean Wt_F Mat {males} Fec"
        for at, (female, *male) in enumerate(self.model.weight_at_length.T):
            yield line(1, at + 1, LOWER_EDGES[at], MIDPOINTS[at], female, 0.5, male, 0.1)

    def natural_mortality(self):
        mortality = self.model.natural_mortality
        places = list(np.ndindex(self.model.n_sexes, self.model.n_seasons))
        yield ""
        if self.old:
            for row, following in (
                (0, "Natural_Mortality_Bmark"),
                (BENCHMARK, "Growth_Parameters"),
            ):
                yield line("Bio_Pattern Sex Settlement Seas", AGES)
                yield from (
                    line(1, sex + 1, 1, season + 1, mortality[row, season, sex])
                    for sex, season in places
                )
                yield from ("", following)
            return
        yield self.age_table_header()
        for sex, season in places:
            for row, year in PRINTED_YEARS:
                label = "B BENCH" if row == BENCHMARK else "B TIME"
                yield self.age_table_line(sex, year, season, label, mortality[row, season, sex])

    def stock_weights(self):
        yield from ("wtatage.ss" if self.variant.empirical else "", line("Morph Yr Seas", AGES))
        for sex, season in np.ndindex(self.model.n_sexes, self.model.n_seasons):
            weights = self.model.weights(season, 0).sum(axis=-1)
            yield line(sex + 1, YEARS[0] - 1, season + 1, 0 * AGES)
            yield from (
                line(sex + 1, year, season + 1, weights[row, sex]) for row, year in PRINTED_YEARS
            )

    def mean_sizes(self):
        yield from ("", line("Morph Yr Seas SubSeas", AGES))
        for sex, season, subseason in np.ndindex(self.model.n_sexes, self.model.n_seasons, 2):
            for row, year in PRINTED_YEARS:
                means = self.model.mean_lengths[row, season, subseason, sex]
                yield line(sex + 1, year, season + 1, subseason + 1, means)

    def age_length_keys(self):
        yield from ("", " sdratio 1")
        for season, subseason, sex in np.ndindex(self.model.n_seasons, 2, self.model.n_sexes):
            place = (LAST_YEAR, season, subseason, sex)
            yield "" if self.old else "#"
            yield f" Seas: {season + 1} Sub_Seas: {subseason + 1}   Morph: {sex + 1}"
            yield line("Age:", AGES)
            for at in reversed(range(len(LOWER_EDGES))):
                yield line(LOWER_EDGES[at], self.model.keys[place][:, at])
            yield line("mean", self.model.mean_lengths[place])
            yield line("sdsize", ss3_model.LENGTH_CV * self.model.mean_lengths[place])

    def ageing_keys(self):
        yield ""
        for number, sds in ss3_data.AGEING_SDS.items():
            yield from (f"KEY: {number}", line("mean", AGES + 0.5), line("SD", sds))
            by_read_age = zip(ss3_data.READ_AGES, ss3_data.ageing_key(number).T, strict=True)
            rows = [line(read_age, chances) for read_age, chances in by_read_age]
            yield from rows[::-1] * self.model.n_sexes
