"""Writes an invented GMACS 2.20 run's files. Each line of the control file ends with a label."""

from pathlib import Path

import numpy as np

from gmacs_run import EDGES, line
from gmacs_stock import AND_NEXT, CLASSES, EVERY, FIRST, LAST, NONE, SHARES, SPIN_UP, YEARS, Par
from gmacs_terms import BIOMASS, prior

SEXES = ["undetermined", "male", "female"]
MATURITIES = ["undetermined", "mature", "immature"]
SHELLS = ["undetermined", "new_shell", "old_shell"]
TYPES = ["total", "retained", "discarded"]
UNITS = [None, "biomass", "abundance"]
PENALTIES = {1: "Mean_Fbar=0", 2: "Mean_Fdev", 6: "Rec_dev", 7: "Sex_ratio", 8: "Molt_prob"}
PENALTIES |= {9: "Smooth_select", 10: "Init_numbers", 11: "Fdevs_(flt)", 12: "Fdovs_(flt)"}
PENALTIES |= {13: "SelDevs"}


def row(*cells):
    """Numbers to 13 digits, so that rounding moves no term."""
    flat = [item for cell in cells for item in np.ravel(cell).tolist()]
    return " ".join(item if isinstance(item, str) else f"{item:.13g}" for item in flat)


def data_file(run):
    o = run.options
    yield row(FIRST, LAST, len(SHARES), len(o.fleets), len(o.growth), o.shells, o.maturities)
    yield row(CLASSES, 4, 4, 4, 1)
    yield row([own.largest for own in o.growth], EDGES)
    yield row(1, SHARES)
    yield row(*(fleet.name for fleet in o.fleets), [1] * len(SHARES))
    yield from (worded_series if o.worded else coded_series)(run)
    yield row(o.growth_data, len(run.growth_rows), "# growth data")
    yield from (row(*own, "# growth row") for own in run.growth_rows)
    yield from ("0 0 # environmental series", "9999")


def coded_series(run):
    o = run.options
    yield row(0, len(o.catches), [len(rows) for rows in run.catch_rows])
    for own, rows in zip(o.catches, run.catch_rows, strict=True):
        for year, season, value, effort, dying in rows:
            kind = (own.cv, own.type, own.units, own.multiplier)
            yield row(year, season, own.fleet, own.sex, value, kind, effort, dying)
    types = [1 + own.with_retention for own in o.indices]
    yield row(0, len(o.indices), types, sum(map(len, run.index_rows)))
    for number, (own, rows) in enumerate(zip(o.indices, run.index_rows, strict=True), 1):
        for year, sex, value, _ in rows:
            what = (own.season, own.fleet, sex, own.maturity, value, own.cv, own.units, own.timing)
            yield row(number, year, what, [number] * (o.build >= 29), "# index row")
    yield "999" * (o.build >= 29)
    yield row(0, len(o.sizes), [len(rows) for rows in run.size_rows], [s.bins for s in o.sizes])
    for own, rows in zip(o.sizes, run.size_rows, strict=True):
        what = (own.season, own.fleet, own.sex, own.type, own.shell, own.maturity)
        yield from (row(year, what, n, amounts, "# sizes row") for year, n, amounts in rows)


def worded_series(run):
    o = run.options

    def who(own, sex, maturity=0, shell=0):
        return [o.fleets[own.fleet - 1].name, SEXES[sex], MATURITIES[maturity], SHELLS[shell]]

    yield row(1, len(o.catches))
    for own, rows in zip(o.catches, run.catch_rows, strict=True):
        yield row(UNITS[own.units], TYPES[own.type], who(own, own.sex), len(rows))
        for year, season, value, effort, dying in rows:
            yield row(year, season, value, own.cv, own.multiplier, effort, dying)
    yield row(1, len(o.indices))
    for number, (own, rows) in enumerate(zip(o.indices, run.index_rows, strict=True), 1):
        gear = "sel+ret" if own.with_retention else "sel"
        yield row(UNITS[own.units], gear, who(own, own.sexes[0], own.maturity), len(rows))
        for year, _, value, _ in rows:
            yield row(number, year, own.season, value, own.cv, own.units, own.timing)
    yield row(1, len(o.sizes))
    for own, rows in zip(o.sizes, run.size_rows, strict=True):
        yield row(TYPES[own.type], who(own, own.sex, own.maturity, own.shell), len(rows), own.bins)
        yield from (row(year, own.season, n, amounts) for year, n, amounts in rows)


def r7(par):
    return [par.start, par.low, par.high, *par.prior, par.phase]


def parameter_set(label, pars):
    for at, par in enumerate(pars, 1):
        yield f"{label} {at}", r7(par), par.group, 0, 0, 0, 0, 0, 0.3
    for at, par in enumerate(pars, 1):
        yield from ((f"{label} {at} block", r7(own), own.relative) for own in par.blocks)


def control_file(run):
    for part in (recruitment_lines, biology_lines, gear_lines, weighting_lines):
        yield from (f"{row(*cells)} # {label}" for label, *cells in part(run))
    yield "9999"


def recruitment_lines(run):
    o = run.options
    yield "block groups", len(o.groups), [len(spans) for spans in o.groups]
    yield from ((f"block group {at}", spans) for at, spans in enumerate(o.groups, 1))
    if o.layout >= "D":
        yield "treatments", 0
    switches = [*o.deviation_years, o.maturities - 1, 2, o.sex_ratio_phase, 0.5, o.initial]
    switches += [o.reference_cell, o.male_weight, 0, 0, SPIN_UP, 5, *o.ramp]
    switches += [0] * ((o.layout >= "C") + (o.layout >= "E"))
    yield from ((f"switch {at}", value) for at, value in enumerate(switches, 1))
    if o.layout >= "D":
        yield from parameter_set("theta", run.parameters["theta"])
    else:
        for at, par in enumerate(run.parameters["theta"], 1):
            yield f"theta {at}", par.start, par.low, par.high, par.phase, par.prior


def biology_lines(run):
    o, stock = run.options, run.stock
    yield "weight form", o.weight_form
    for state in np.ndindex(stock.shape[:2]):
        if o.weight_form == 1:
            yield "weight", stock.allometry(*state)
        else:
            years = AND_NEXT if o.weight_form == 3 else [FIRST]
            yield from (("weight", stock.weight[year][state]) for year in years)
    yield from (("ogive", own) for own in stock.ogive)
    yield from (("legal", (EDGES[:-1] >= 100) * (sex == 0)) for sex in stock.sexes)
    yield "recruit classes", [own.recruit_classes for own in o.growth]
    yield "functional maturity", 0
    yield from (("growth forms", own.matrix, own.increment, own.group) for own in o.growth)
    for own in o.growth:
        yield "molting form", (2, own.molting[0].group) if own.molting else (1, 0)
    yield from (("maturing form", 0, own.maturing_group) for own in o.growth if own.maturing)
    for label, name in (("growth", "pars"), ("molting", "molting")):
        for own in o.growth:
            yield from parameter_set(label, getattr(own, name))
    for own in o.growth:
        for table in own.tables:
            yield from (("matrix", to) for to in table[: own.largest, : own.largest].T)
    yield from (("maturing", table[: own.largest]) for own in o.growth for table in own.maturing)
    for m in o.mortality:
        blocks = (m.base.group if m.base else 0, m.multiplies)
        yield (
            "M options",
            m.relative_to,
            0,
            0,
            len(m.breaks),
            m.mirror,
            blocks,
            [0] * 4,
            0.3,
            m.follows,
        )
    yield from (("M breaks", list(m.breaks)) for m in o.mortality if m.breaks)
    yield from ((f"M {at}", r7(par)) for at, par in enumerate(run.parameters["m"], 1))


def gear_lines(run):
    o = run.options
    swapped = {EVERY: NONE, NONE: EVERY} if o.layout >= "C" else {}
    columns = {
        "form": lambda curve: swapped.get(curve.form, curve.form),
        "extra": lambda curve: len(curve.pars) - 2 if curve.form == 8 else 0,
        "scale to 1": lambda curve: curve.scale_to_1,
        "scale at": lambda curve: curve.scale_at,
        "retains": lambda curve: curve.form != NONE,
        "maximum": lambda curve: 0,
    }
    for kind, names in (
        ("selectivity", ["form", "extra", "scale to 1", "scale at"]),
        ("retention", ["form", "retains", "extra", "maximum"]),
    ):
        curves = [getattr(fleet, kind) for fleet in o.fleets]
        yield f"{kind} by sex", [len(own) - 1 for own in curves]
        for name in names:
            for sex in run.stock.sexes:
                yield f"{kind} {name}", [columns[name](own[-sex]) for own in curves]
            if (kind, name) == ("selectivity", "form"):
                yield "within", [fleet.within for fleet in o.fleets]
    for curve in run.curves():
        yield from parameter_set("curve", curve.pars)
    yield from (("table", own) for c in run.curves() if c.form == 11 for own in c.table)


def weighting_lines(run):
    o = run.options

    def mirror(own):
        return 0 if isinstance(own, Par) else own

    for own in o.indices:
        yield "q options", 0, own.lam, own.emphasis, mirror(own.q), [0] * 5, 0.3
    yield from (("q", r7(par)) for par in run.parameters["q"])
    yield from (("added CV options", mirror(own.added_cv), [0] * 5, 0.3) for own in o.indices)
    yield from (("added CV", r7(par)) for par in run.parameters["added_cv"])
    for fleet, females in zip(o.fleets, run.stock.female_deviations, strict=True):
        phases = (1 if fleet.f else -1, 1 if females else -1)
        yield "F", run.f_settings(fleet), phases, -12, 4, -10, 10, -10, 10
    zeros = [0] * len(o.sizes)
    yield "likelihood", [own.likelihood for own in o.sizes]
    yield "tail compression", zeros
    if o.layout >= "B":
        yield "threshold", zeros
    yield "joined", [own.joined for own in o.sizes]
    yield "kind", [2 - own.is_catch for own in o.sizes]
    yield "lambda", [own.lam for own in o.sizes]
    yield "emphasis", [own.emphasis for own in o.sizes]
    if o.layout >= "B":
        yield "q of sizes", zeros
    yield from (("sample-size factor", r7(Par(o.size_factor, 0.1, 5))) for _ in run.terms["sizes"])
    yield "tagging emphasis", o.tagging_emphasis
    yield "catch emphasis", [own.emphasis for own in o.catches]
    yield from (("fleet weights", fleet.weights) for fleet in o.fleets)
    yield "penalty weights", o.penalty_weights


def projection_file(run):
    o = run.options
    yield from ("1", row([not fleet.directed for fleet in o.fleets]))
    yield from (row(FIRST, LAST), row(FIRST, LAST), *[row(o.mean_years)] * 3, "0")
    yield from (row(o.mean_years), "0.35", "4", "0.1 0.25 1 0.75", "9999")


def estimates(run):
    """Each entry of gmacs.par: its name, and its values as (printed name, value, phase, prior)."""
    o, stock, pars = run.options, run.stock, run.parameters

    def listed(key, item, names, scale=float):
        for at, par in enumerate(pars[item], 1):
            name = names[at - 1] if at <= len(names) else f"{key}_{at}"
            yield f"{key}[{at}]", [(name, par, scale)]

    def free(name, value, is_estimated):
        return name, Par(value, -1000, 1000, 1 if is_estimated else -1, prior=None), float

    sizes = [f"Recruitment_r{part}-{sex}s" for sex in SEXES[1:][: len(o.growth)] for part in "ab"]
    names = ["Log(R0)", "Log(Rinitial)", "Log(Rbar)", *sizes, "log(SigmaR)", "Steepness", "Rho"]
    yield from listed("T_pars_est" if o.layout >= "D" else "theta", "theta", names)
    yield from listed("G_pars_est", "growth", [])
    yield from listed("M_pars_est", "m", ["M_base_male_mature"])
    yield from listed("S_pars_est", "curves", [], np.log)
    for mean, name, deviations in (
        ("fbar", "fdev", stock.f_deviations),
        ("foff", "fdov", stock.female_deviations),
    ):
        fleets = list(enumerate(zip(o.fleets, deviations, strict=True), 1))
        for k, (fleet, own) in fleets:
            value = np.log(fleet.female_ratio if mean == "foff" else fleet.f or np.exp(-4))
            yield f"log_{mean}[{k}]", [free(f"Log_{mean}_{fleet.name}", value, own)]
        for k, (fleet, own) in fleets:
            label = f"Log_{name}_{fleet.name}_year_{{}}_season_{{}}"
            yield f"log_{name}[{k}]", [free(label.format(*at), own[at], True) for at in own]
    for name, own, phase in (
        ("rec_dev_est", stock.deviations, 2),
        ("logit_rec_prop_est", stock.logits, o.sex_ratio_phase),
    ):
        yield (
            name,
            [free(f"{name.capitalize()}_{y}", own[y], phase > 0) for y in stock.recruit_years],
        )
    for at in range(1, len(run.terms["sizes"]) + 1):
        yield f"log_vn[{at}]", [free(f"Log_vn_size_comp_{at} ", np.log(o.size_factor), False)]
    counts = range(1, len(o.indices) + 1)
    yield from listed("survey_q", "q", [f"Survey_q_survey_{at}" for at in counts])
    yield from listed(
        "log_add_cv", "added_cv", [f"Log_add_cvt_survey_{at}" for at in counts], np.log
    )
    yield "par_devs[1]", [free("Dummy_dev_par", 0.0, False)]


def parameter_file(run):
    entries = dict(estimates(run))
    count = sum(par.phase > 0 for own in entries.values() for _, par, _ in own)
    yield (
        f"# Number of parameters = {count} Objective function value = {run.objective:.12g}  "
        "Maximum gradient component = 0.001"
    )
    for key, own in entries.items():
        yield from (f"# {key}:", row([scale(par.value) for _, par, scale in own] or 0))


def parameter_table(run):
    listed = [entry for _, own in estimates(run) for entry in own]
    for at, (name, par, scale) in enumerate(listed, 1):
        cells = [at, f"{name}:", scale(par.value), par.phase]
        if par.phase > 0:
            penalty = prior(par) if par.prior else 0.0
            cells += [scale(par.low), scale(par.high), "ok", penalty, 0.0, 0.1, at]
        yield line(*cells)


def likelihood_blocks(run):
    values = {kind: [float(t.value) for t in own] for kind, own in run.terms.items()}
    weights = {kind: [float(t.emphasis) for t in own] for kind, own in run.terms.items()}
    net = {kind: np.multiply(values[kind], weights[kind]) for kind in values}
    totals = {"Catch_data": "catch", "Index_data": "index", "Size_data": "sizes"}
    totals |= {"Stock_recruitment": "recruitment", "Tagging_data": "tagging"}
    totals |= {"Growth_data": "increments"} if run.options.build >= 23 else {}
    yield "Likelihoods_by_type: list"
    yield from (line(f"{name}:", sum(values[own]), net[own].sum()) for name, own in totals.items())
    yield from (line("Penalties:", net["penalty"].sum()), line("Priors:", values["priors"]))
    yield from (line("Initial_size_structure:", values["initial"]), line("Total:", run.objective))
    yield from (">EOL<", "--Likelihoods_by_type_and_fleet: list")
    for name, kind in (("Catches", "catch"), ("Index", "index"), ("Size_composition", "sizes")):
        yield from (f"--{name}: list", line("Raw_likelihood: ", values[kind]))
        yield from (line("Emphasis      : ", weights[kind]), line("Net_likelihood: ", net[kind]))
        yield ">EOL<"
    yield from ("--Recruitment_penalities: list", line("Penalities    : ", values["recruitment"]))
    yield from (">EOL<", "--Tagging: list", line("Raw_likelihood: ", values["tagging"]))
    yield line("Emphasis      :", weights["tagging"][0])
    yield from (line("Net_likelihood: ", net["tagging"]), ">EOL<", "--Growth_likelihood: list")
    yield line(
        "Raw_likelihood    : ", values["increments" if run.options.build >= 23 else "tagging"]
    )
    yield from (">EOL<", ">EOL<", "--Penalties: list")
    for at, name in PENALTIES.items():
        yield line(f"{at}. {name}:", *(own["penalty"][at - 1] for own in (values, weights, net)))
    yield from ("Maximum gradient: 0.001", ">EOL<")


def fit_frames(run):
    o, indices, sizes, samples = run.options, [], [], []
    for number, (own, rows) in enumerate(zip(o.indices, run.index_rows, strict=True), 1):
        cvs = (own.cv, own.cv + run.shared(own, "added_cv"))
        units, q = "biommass" if own.units == BIOMASS else "numbers", run.shared(own, "q")
        for year, sex, value, predicted in rows:
            who = (o.fleets[own.fleet - 1].name, own.season, SEXES[sex], MATURITIES[own.maturity])
            indices.append(
                row(number, year, *who, value, cvs, units, f"{q:.4f}", own.timing, predicted)
            )
    for first, number, year, n, observed, predicted in run.size_fits:
        own = o.sizes[first - 1]
        who = (o.fleets[own.fleet - 1].name, own.season, SEXES[own.sex], TYPES[own.type])
        shares = [f"{share:.4f}" for share in (n, *observed, *predicted)]
        sizes.append(
            row(first, number, year, *who, SHELLS[own.shell], MATURITIES[own.maturity], shares)
        )
        samples.append(
            row(number, year - own.years[0] + 1, o.size_factor, n, round(n / o.size_factor))
        )
    return {
        "Index_fit_summary": [
            "Series Year Fleet Season Sex Maturity Index base_CV actual_CV Units q Time Predicted",
            *indices,
        ],
        "Size_fit_summary": ["Original_series Modified_series Year Fleet Season Sex", *sizes],
        "Sample_size_multipliers": ["series row multiplier effective_ss input_ss", *samples],
    }


def stock_frames(run):
    o, stock = run.options, run.stock
    sexes = [(sex, SEXES[sex + 1]) for sex in stock.sexes]
    fleets = [(k, fleet.name) for k, fleet in enumerate(o.fleets)]
    states = list(np.ndindex(stock.shape[:2]))
    frames = {
        "BiomassByXM": [
            row(SEXES[s + 1], m + 1, y, stock.weight[y][s, m]) for s, m in states for y in YEARS
        ],
        "m_prop": [line(year, SHARES) for year in YEARS],
        "Natural_mortality-by-class": [
            line(y, SEXES[s + 1], MATURITIES[m + 1], stock.m[y][s, m])
            for y in YEARS
            for s, m in states
        ],
        "Fully-selected_FM_by_season_sex_and_fishery": [
            line(sex, name, y, stock.f[y][:, k, s])
            for s, sex in sexes
            for k, name in fleets
            for y in YEARS
        ],
        "N(sex_maturity_shell_con)": [
            line(y, SEXES[s + 1], MATURITIES[m + 1], SHELLS[h + 1], stock.numbers[y][0][s, m, h])
            for y in AND_NEXT
            for s, m, h in np.ndindex(stock.shape[:3])
        ],
        "Molt probability": [line(sex, y, stock.molting(s, y)) for s, sex in sexes for y in YEARS],
    }
    for block, own in (("slx_capture", stock.capture), ("slx_retaind", stock.retention)):
        frames[block] = [
            line(y, sex, name, own[y][k, s])
            for y in YEARS
            for s, sex in sexes
            for k, name in fleets
        ]
    if o.maturities == 2:
        frames["mature_probability"] = [
            line(sex, y, stock.maturing(s, y)) for s, sex in sexes for y in YEARS
        ]
    return {name: ["Key Values", *rows] for name, rows in frames.items()}


def output_file(run):
    stock = run.stock
    yield f"## GMACS Version 2.20.{run.options.build}; invented"
    yield from likelihood_blocks(run)
    bmsy, fmsy, f_ofl, ofl = stock.reference_points()
    derived = {"BMSY": bmsy, "OFL(tot)": ofl}
    for name, rates in (("Fmsy", fmsy), ("Fofl", f_ofl)):
        derived |= {f"{name} ({k})": rate for k, rate in enumerate(rates, 1)}
    frames = {
        "--Estimated parameters": [
            "Parameter_count Parameter_type Estimate Phase Lower_bound Upper_bound Status Penalty",
            *parameter_table(run),
        ],
        "--Derived quatities": [
            "Parameter_name Estimate Standard_error",
            *(line(name, ":", value, 0.0) for name, value in derived.items()),
        ],
        "Summary": [
            "Year SSB Recruit_male Recruit_female",
            *(line(year, stock.ssb[year], stock.recruits[year]) for year in YEARS),
        ],
    }
    for name, rows in (frames | fit_frames(run) | stock_frames(run)).items():
        yield from (f"{name}: dataframe", *rows, ">EOD<")
    matrices = {"maturity": stock.ogive}
    for sex, own in enumerate(stock.matrices, 1):
        matrices |= {f"growth_matrix_{SEXES[sex]}_{k}": table.T for k, table in enumerate(own, 1)}
    fishing = 1.0 * (stock.f[LAST][:, :, 0] > 0)
    matrices["fhitfut"] = [line(season, own) for season, own in enumerate(fishing, 1)]
    for name, rows in matrices.items():
        yield from (f"{name}: matrix", *map(line, rows), ">EOM<")


def write(run, folder, *, outputs=True):
    """Write a run to a new folder, and return that. Without `outputs`, only its input files."""
    files = {
        "gmacs.dat": ["crab.dat", "crab.ctl", "crab.prj", "t", "ones", "Crab"],
        "crab.dat": data_file(run),
        "crab.ctl": control_file(run),
        "crab.prj": projection_file(run),
    }
    if outputs:
        files["Gmacsall.out"] = output_file(run)
    if outputs and run.options.has_par_file:
        files["gmacs.par"] = parameter_file(run)
    folder = Path(folder)
    folder.mkdir()
    for name, lines in files.items():
        (folder / name).write_text("\n".join([*lines, ""]))
    return folder
