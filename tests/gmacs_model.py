"""Invented GMACS 2.20 runs with whole control files, computed apart from the package.

`write_default_run` writes a small one that fits well. Those in `RUNS` between them use nearly every
option that can be imported. Their "estimates" are the true values, and so are not at an optimum.
The stock is in `gmacs_stock`, the data and objective in `gmacs_terms`, and the file formats in
`gmacs_files`.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from gmacs_files import write
from gmacs_run import SIZES, logistic
from gmacs_stock import (
    AND_NEXT,
    EVERY,
    LAST,
    LOGNORMAL,
    NONE,
    NORMAL,
    YEARS,
    Curve,
    Fleet,
    Growth,
    Mortality,
    Par,
    growth_matrix,
)
from gmacs_terms import (
    DISCARDED,
    INCREMENTS,
    NUMBERS,
    RETAINED,
    ROBUST,
    TAGS_IN_CLASSES,
    TAGS_IN_MM,
    TOTAL,
    Catch,
    Index,
    Run,
    Sizes,
)

# Block groups. A last year of 0 is the run's last, which leaves the next year's survey the base.
DIE_OFF, LATE, TWO_ERAS = 1, 2, 3
GROUPS = [[(2006, 2007)], [(2010, LAST + 1)], [(2005, 2008), (2009, 0)]]
OPEN = tuple(year for year in YEARS if year != 2008)  # of a fishery that was closed once


def free(value, phase=3, **more):
    """An estimated parameter that is above 0."""
    return Par(value, value / 2, value * 2, phase, **more)


def offset(value, **more):
    return Par(value, -2, 2, 4, **more)


def rising(midpoint, spread, **more):
    return Curve(2, (free(midpoint), free(spread)), **more)


def by_class(values, **more):
    return Curve(0, tuple(Par(value, 1e-5, 1, 3) for value in values), **more)


def in_blocks(par, group, *values):
    return replace(par, group=group, blocks=tuple(replace(par, value=own) for own in values))


def linear(alpha=16.0, scale=1.2):
    return free(alpha), Par(0.04, -0.1, 0.1, 3), Par(scale)


def molting():
    return free(118.0), Par(0.1)


def no_added_cv():
    return Par(1e-4, 1e-5, 1)


def pots(retention=None, sexes=1, **more):
    """The directed fishery, which keeps only males."""
    selectivity = [rising(96.0, 6.0, scale_to_1=True), rising(88.0, 7.0)][:sexes]
    retention = [retention or rising(103.0, 3.0), Curve(NONE)][:sexes]
    return Fleet(
        "Pots", selectivity, retention, **{"f": 0.4, "dying": 0.2, "directed": True} | more
    )


def trawl():
    return Fleet("Trawl", [Curve(2, (Par(85.0), Par(12.0)))], f=0.02)


def survey():
    return Fleet("Survey", [rising(70.0, 8.0)])


def survey_sizes(joined, sex, fleet=3, **more):
    return Sizes(joined, fleet, 1, sex, years=AND_NEXT, is_catch=False, **more)


@dataclass
class Options:
    """What a run's data and control files say, with the true values of its parameters."""

    build: int
    growth: list  # by sex
    mortality: list  # by sex, then maturity
    fleets: list
    catches: list
    indices: list
    sizes: list
    seed: int = 1
    shells: int = 1
    maturities: int = 1
    worded: bool = False
    has_par_file: bool = True
    joining: str = "n x amounts"  # or "amounts", or "n x shares"
    initial: int = 2
    reference_cell: int = 1
    log_recruits: float = 14.0
    recruit_sizes: tuple = field(default_factory=lambda: (Par(70.0), Par(0.8), Par(0.0), Par(0.0)))
    log_sigma_r: Par = field(default_factory=lambda: Par(-0.7))
    rho: Par = field(default_factory=lambda: Par(0.0))
    deviation_years: tuple = (0, LAST)
    sex_ratio_phase: int = -1
    ramp: tuple = (1940, 1950, 2050, 2051)
    male_weight: float = 1
    weight_form: int = 2
    growth_data: int = 0
    tagging_emphasis: float = 1
    size_factor: float = 1
    penalty_weights: tuple = (10000, 0.5, 1, 1, 1, 0.7, 3, 1, 2, 0.4, 0.6, 0.8, 1)
    mean_years: tuple = (2009, LAST)  # of the reference points' F, M and selectivity
    groups: list = field(default_factory=lambda: GROUPS)

    @property
    def layout(self):
        return "ABCDE"[sum(self.build >= first for first in (15, 29, 32, 33))]


def plain():
    """Males alone, a pot fishery, bycatch and a survey."""
    return Options(
        build=34,
        growth=[Growth(3, 1, linear(), molting=(Par(118.0), Par(0.1)))],
        mortality=[Mortality(free(0.25, prior=(NORMAL, 0.25, 0.02)))],
        fleets=[pots(), trawl(), survey()],
        catches=[
            Catch(1, (2,), 1, RETAINED, 0.03),
            Catch(1, (2,), 1, DISCARDED, 0.15),
            Catch(2, (3,), 1, TOTAL, 0.2),
        ],
        indices=[Index(3, free(0.9, prior=(NORMAL, 0.9, 0.03)), no_added_cv(), AND_NEXT)],
        sizes=[Sizes(1, 1, 2, 1, RETAINED), Sizes(2, 1, 2, 1), survey_sizes(3, 1)],
        growth_data=INCREMENTS,
        penalty_weights=(10000, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0),
    )


def two_sexes_two_shells():
    """Layout A: increments by class, small females, effort, and three matrices joined."""
    male = (*(Par(own) for own in np.linspace(15, 12, 7)), free(1.1))
    female = (
        *(in_blocks(Par(own), TWO_ERAS, own + 1, own - 1) for own in np.linspace(10, 4, 7)),
        free(1.3),
    )
    slower = (in_blocks(free(118.0), LATE, 112.0), in_blocks(free(0.1), LATE, 0.08))
    wider = Curve(2, (in_blocks(free(70.0), LATE, 66.0), in_blocks(free(8.0), LATE, 10.0)), True)
    m = free(0.22, prior=(LOGNORMAL, 0.2, 0.1), group=DIE_OFF, blocks=(offset(0.8),))
    robust = {"likelihood": ROBUST}
    return Options(
        build=14,
        shells=2,
        joining="amounts",
        initial=3,
        reference_cell=3,
        sex_ratio_phase=2,
        recruit_sizes=(free(70.0, prior=(NORMAL, 72, 5)), free(0.8), Par(-0.03), offset(-0.3)),
        growth=[
            Growth(3, 3, male, molting=slower),
            Growth(3, 3, female, TWO_ERAS, largest=5, recruit_classes=2),
        ],
        mortality=[
            Mortality(m, multiplies=True),
            Mortality(offset(0.15, prior=(NORMAL, 0, 0.2)), relative_to=1, follows=1),
        ],
        fleets=[
            pots(sexes=2, female_ratio=0.2),
            trawl(),
            Fleet("Survey", [wider], within=4),
            Fleet("Nets", [rising(62.0, 9.0, scale_to_1=True)]),
        ],
        catches=[
            Catch(1, (2,), 1, RETAINED, 0.03, years=OPEN),
            Catch(1, (2,), 2, DISCARDED, 0.1, years=OPEN[4:]),
            Catch(2, (3,), 1, DISCARDED, 0.1, unknown=(2001, 2002, 2003), has_effort=True),
        ],
        indices=[
            Index(
                3, free(0.9, prior=(LOGNORMAL, 0.85, 0.1)), no_added_cv(), AND_NEXT, sexes=(1, 2)
            ),
            Index(4, Par(1.0), free(0.2), range(2007, 2013), units=NUMBERS),
        ],
        sizes=[
            Sizes(1, 1, 2, 1, RETAINED, years=OPEN, **robust),
            Sizes(2, 1, 2, 1, DISCARDED, years=OPEN, **robust),
            Sizes(2, 1, 2, 2, DISCARDED, years=OPEN, bins=5, sample=0, **robust),
            survey_sizes(3, 1, shell=1, sample=90, **robust),
            survey_sizes(3, 1, shell=2, sample=30, **robust),
            survey_sizes(3, 2, bins=4, sample=60, **robust),
        ],
    )


def tagged_from_unfished():
    """Layout B without gmacs.par: CPUE, tags, normal growth, and few recruitment deviations."""
    gear = Curve(3, (in_blocks(free(95.0), LATE, 100.0), in_blocks(free(112.0), LATE, 115.0)), True)
    seen = tuple(
        in_blocks(Par(own, 1e-5, 1, 3), TWO_ERAS, own * 0.9, own**2) for own in logistic(70, 14)
    )
    cpue = {"season": 2, "units": NUMBERS, "with_retention": True, "timing": 0.5}
    return Options(
        build=17,
        has_par_file=False,
        joining="n x shares",
        initial=0,
        deviation_years=(2003, 2013),
        ramp=(1999, 2004, 2010, 2014),
        rho=Par(0.3, 0, 1, 5),
        weight_form=3,
        growth_data=TAGS_IN_CLASSES,
        tagging_emphasis=0.5,
        mean_years=(2006, LAST),
        growth=[Growth(8, 1, linear(scale=4.0), molting=molting())],
        mortality=[Mortality(Par(0.22, group=DIE_OFF, blocks=(free(0.5),)))],
        fleets=[
            replace(pots(Curve(3, (free(102.0), free(110.0)))), selectivity=[gear]),
            Fleet("Trawl", [Curve(EVERY)], f=0.01),
            Fleet("Survey", [Curve(0, seen, True)]),
        ],
        catches=[
            Catch(1, (2,), 1, RETAINED, 0.03, NUMBERS, emphasis=4, multiplier=1000),
            Catch(1, (2,), 1, TOTAL, 0.2, emphasis=2, years=YEARS[5:]),
            Catch(2, (3,), 0, DISCARDED, 0.4, years=YEARS[3:]),
        ],
        indices=[
            Index(1, free(2e-4), free(0.15), YEARS[:9], **cpue),
            Index(1, free(3e-4), free(0.1), YEARS[9:], lam=0.5, emphasis=2, **cpue),
            Index(3, Par(1.0), no_added_cv(), AND_NEXT, maturity=1),
        ],
        sizes=[Sizes(1, 1, 2, 1, RETAINED, lam=0.6), Sizes(2, 1, 2, 1, bins=6), survey_sizes(3, 1)],
    )


def terminal_molt_in_words():
    """Layout B, worded: power growth, given and mirrored curves, and both sexes' effort."""
    given = [
        Curve(11, table=np.array([logistic(68 + sex + year % 3, 8) for year in AND_NEXT]))
        for sex in (0, 4)
    ]
    return Options(
        build=19,
        worded=True,
        maturities=2,
        joining="n x shares",
        initial=3,
        reference_cell=9,
        weight_form=1,
        growth=[
            Growth(3, 4, (free(0.55), Par(0.91), Par(0.1)), maturing=(logistic(98, 8),)),
            Growth(3, 4, (Par(0.6), Par(0.89), offset(-0.2)), maturing=(logistic(82, 6),)),
        ],
        mortality=[
            Mortality(free(0.28, group=DIE_OFF, blocks=(offset(0.6),)), multiplies=True),
            Mortality(offset(-0.2), relative_to=1),
            Mortality(offset(0.1), relative_to=1),
            Mortality(mirror=2),
        ],
        fleets=[
            pots(sexes=2, female_ratio=0.3),
            trawl(),
            Fleet("Survey", given),
            Fleet("Dredge", [Curve(-1), Curve(EVERY)], f=0.03, female_ratio=0.5, dying=0.5),
        ],
        catches=[
            Catch(1, (2,), 1, RETAINED, 0.03, years=OPEN),
            Catch(1, (2,), 2, TOTAL, 0.2, NUMBERS, years=OPEN),
            Catch(1, (2,), 1, TOTAL, 0.2, emphasis=0, years=OPEN),
            Catch(2, (3,), 0, TOTAL, 0.2),
            Catch(4, (3,), 0, TOTAL, 0.2, unknown=(2001, 2002, 2009), has_effort=True),
        ],
        indices=[
            Index(3, free(0.7), no_added_cv(), AND_NEXT),
            Index(3, 1, no_added_cv(), AND_NEXT, sexes=(2,), maturity=1),
            Index(3, free(0.6), Par(0.1), AND_NEXT, sexes=(2,), maturity=2),
        ],
        sizes=[
            Sizes(1, 1, 2, 1, RETAINED, years=OPEN),
            Sizes(2, 1, 2, 1, years=OPEN),
            Sizes(2, 1, 2, 2, years=OPEN, sample=40),
            survey_sizes(3, 1),
            survey_sizes(4, 2, maturity=2),
            survey_sizes(4, 2, maturity=1, sample=50),
            Sizes(5, 2, 3, 0, emphasis=0),
        ],
    )


def two_shells_two_fisheries():
    """Version .21, which ignores increments: rare curves, M by size, and skipped joined numbers."""
    falling = (free(110.0), free(0.1))
    kept = by_class([0.01, 0.02, 0.05, 0.3, 0.8, 0.95, 0.98])
    return Options(
        build=21,
        shells=2,
        growth_data=INCREMENTS,
        size_factor=1.5,
        growth=[Growth(8, 1, linear(scale=5.0), molting=molting())],
        mortality=[Mortality(Par(0.2), breaks={4: free(0.25), 6: free(0.4)})],
        fleets=[
            Fleet("Pots", [Curve(10, (free(0.2),))], [kept], f=0.25, dying=0.2, directed=True),
            Fleet(
                "Winter",
                [Curve(8, (*falling, free(0.1), free(0.4)), scale_at=4)],
                [rising(95.0, 4.0)],
                f=0.06,
                dying=0.3,
                directed=True,
            ),
            Fleet("Survey", [rising(70.0, 8.0, scale_at=5)]),
            Fleet("Divers", [Curve(8, falling)], [Curve(EVERY)], f=0.01),
            Fleet("Nets", [Curve(-3)]),
            Fleet("Idle", [Curve(NONE)]),
        ],
        catches=[
            Catch(1, (2,), 1, RETAINED, 0.03, NUMBERS),
            Catch(2, (3,), 1, RETAINED, 0.05, NUMBERS),
            Catch(2, (3,), 1, DISCARDED, 0.2, unknown=(2003, 2004)),
            Catch(4, (1,), 1, RETAINED, 0.1, unknown=(2005,)),
        ],
        indices=[
            Index(3, free(0.8), free(0.15), YEARS, units=NUMBERS, timing=0.6),
            Index(5, Par(1.0), 1, YEARS[::2], season=3, timing=1.3),
            Index(1, free(0.01), Par(0.05), YEARS, season=2, with_retention=True, timing=0.5),
        ],
        sizes=[
            Sizes(1, 1, 2, 1, RETAINED, shell=1),
            Sizes(1, 1, 2, 1, RETAINED, shell=2, sample=40),
            Sizes(3, 2, 3, 1, DISCARDED, bins=5),
            survey_sizes(6, 1, shell=1, lam=2),
            survey_sizes(6, 1, shell=2, sample=50, lam=0.8, emphasis=1.5),
        ],
    )


def both_sexes_spawn():
    """Version .22, with increments as tagging: relative blocks, and a fleet in two seasons."""
    alpha, *rest = linear(scale=0.3)
    faster = replace(alpha, group=LATE, blocks=(offset(0.1, relative=True),))
    mu, cv = molting()
    earlier = replace(mu, group=TWO_ERAS, blocks=(offset(-0.05, relative=True), free(121.0)))
    return Options(
        build=22,
        initial=0,
        male_weight=0.7,
        log_sigma_r=Par(-0.7, -3, 1, 4, prior=(NORMAL, -0.6, 0.3)),
        growth_data=INCREMENTS,
        tagging_emphasis=0.5,
        growth=[
            Growth(4, 1, (faster, *rest), LATE, molting=(earlier, cv)),
            Growth(4, 1, linear(11.0, 0.3), largest=6),
        ],
        mortality=[Mortality(free(0.25)), Mortality(mirror=1)],
        fleets=[replace(pots(), female_ratio=0.4), trawl(), survey()],
        catches=[
            Catch(1, (2,), 0, RETAINED, 0.03),
            Catch(2, (1, 3), 1, TOTAL, 0.2),
            Catch(2, (3,), 2, TOTAL, 0.2, unknown=(2002,), has_effort=True),
        ],
        indices=[Index(3, free(0.9), no_added_cv(), AND_NEXT, sexes=(1, 2), maturity=1)],
        sizes=[
            Sizes(1, 1, 2, 0, RETAINED),
            survey_sizes(2, 1),
            survey_sizes(2, 2, bins=6, sample=70),
        ],
    )


def given_growth():
    """Layout C, with the ln 2 of .30: given matrices and maturing in blocks, and tags in mm."""

    def tables(*alphas, **more):
        return tuple(growth_matrix(Growth(3, 1, **more), (own, 0.04, 1.2)) for own in alphas)

    small = (SIZES < 120) * logistic(82, 6)
    return replace(
        terminal_molt_in_words(),
        build=30,
        worded=False,
        joining="n x amounts",
        initial=2,
        weight_form=3,
        sex_ratio_phase=3,
        deviation_years=(2002, 2014),
        ramp=(1980, 1990, 2000, 2005),
        rho=Par(0.2),
        growth_data=TAGS_IN_MM,
        growth=[
            Growth(
                1,
                0,
                group=TWO_ERAS,
                tables=tables(16, 18, 15),
                maturing=(logistic(98, 8),),
                molting=molting(),
            ),
            Growth(
                1,
                -1,
                tables=tables(12, largest=6),
                maturing=(small, small * 0.8),
                maturing_group=LATE,
                largest=6,
            ),
        ],
    )


def free_curves():
    """Layout D: each sex's increments as a term of their own, free curves, and M that follows."""
    seen = [by_class(logistic(72, 12) * 0.9), by_class(logistic(68, 10) * 0.7)]
    die_off = {"group": DIE_OFF, "blocks": (offset(0.7),)}
    robust = {"likelihood": ROBUST}
    return Options(
        build=32,
        maturities=2,
        sex_ratio_phase=2,
        growth_data=INCREMENTS,
        tagging_emphasis=3,
        mean_years=(2007, 2014),
        growth=[
            Growth(
                4,
                1,
                linear(scale=0.25),
                maturing=(logistic(98, 8), logistic(94, 8)),
                maturing_group=LATE,
            ),
            Growth(4, 1, linear(12.0, 0.25), maturing=(logistic(82, 6),)),
        ],
        mortality=[
            Mortality(free(0.27, **die_off), multiplies=True),
            Mortality(offset(0.1), relative_to=1, follows=1),
            Mortality(free(0.3, group=DIE_OFF, blocks=(free(0.6),))),
            Mortality(offset(0.2, **die_off), relative_to=3, multiplies=True),
        ],
        fleets=[pots(sexes=2, female_ratio=0.05), trawl(), Fleet("Survey", seen)],
        catches=[
            Catch(1, (2,), 1, RETAINED, 0.04),
            Catch(1, (2,), 2, DISCARDED, 0.1),
            Catch(2, (2,), 0, DISCARDED, 0.2),
        ],
        indices=[
            Index(3, Par(1.0), no_added_cv(), AND_NEXT, maturity=1),
            Index(3, 1, 1, YEARS, sexes=(2,), timing=0.4, lam=2),
        ],
        sizes=[
            Sizes(1, 1, 2, 1, RETAINED, **robust),
            Sizes(2, 1, 2, 2, DISCARDED, bins=5, **robust),
            *(
                survey_sizes(2 * sex + state, sex, maturity=state, **robust)
                for sex in (1, 2)
                for state in (1, 2)
            ),
        ],
    )


RUNS = {
    own.__name__: own
    for own in (
        plain,
        two_sexes_two_shells,
        tagged_from_unfished,
        terminal_molt_in_words,
        two_shells_two_fisheries,
        both_sexes_spawn,
        given_growth,
        free_curves,
    )
}


def write_run(folder, name, *, outputs=True, **changes):
    """Write one of `RUNS`, with any changes to its `Options`, and return it as a `Run`."""
    run = Run(replace(RUNS[name](), **changes))
    write(run, folder, outputs=outputs)
    return run


def write_default_run(folder, *, outputs=True):
    """Write a small run of 2.20.34 in tonnes to a new folder, and return the folder's path.

    Without `outputs` it has only the input files, for an import with `fit=True`.
    """
    return write(Run(plain()), folder, outputs=outputs)
