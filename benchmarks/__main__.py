import argparse
import platform

import joblib

from benchmarks import age_imports, agency, batch, estimators, loop, real_data, refits
from benchmarks.release.compare import against_release, first_run
from benchmarks.tmb.compare import against_tmb

BENCHMARKS = {
    "release": against_release,
    "first": first_run,
    "refit": refits.refit_cost,
    "finfish": refits.finfish_refit,
    "external": estimators.external_overhead,
    "production": estimators.production_refit,
    "tmb": against_tmb,
    "workers": batch.worker_scaling,
    "loop": loop.loop_scaling,
    "startup": batch.startup,
    "shortcut": batch.shortcut_study,
    "replicates": batch.replicate_scaling,
    "tune": batch.sweep_and_search,
    "refpoints": batch.reference_points,
    "robustness": batch.robustness,
    "report": batch.report_page,
    "assess": real_data.cold_fit,
    "imports": real_data.imported_refits,
    "agency_fits": agency.cold_fits,
    "agency_loop": agency.in_the_loop,
    "agency_draws": agency.draws,
    "age_imports": age_imports.each_import,
    "bristol_bay": agency.bristol_bay,
    "study": batch.full_study,
}
_LONGEST = ("bristol_bay", "study")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument(
        "names",
        nargs="*",
        help=f"any of {', '.join(BENCHMARKS)}; by default all but the two longest",
    )
    names = parser.parse_args().names or [name for name in BENCHMARKS if name not in _LONGEST]
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    print(f"{platform.platform(terse=True)}, {joblib.cpu_count()} cores")
    for name in names:
        print(f"\n== {name}: {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()


main()
