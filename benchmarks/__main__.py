import argparse
import platform

import joblib

from benchmarks import batch, loop, refits
from benchmarks.tmb.compare import against_tmb

BENCHMARKS = {
    "refit": refits.refit_cost,
    "tmb": against_tmb,
    "workers": batch.worker_scaling,
    "loop": loop.loop_scaling,
    "startup": batch.startup,
    "shortcut": batch.shortcut_study,
    "replicates": batch.replicate_scaling,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    print(f"{platform.platform(terse=True)}, {joblib.cpu_count()} cores")
    for name in names:
        print(f"\n== {name}: {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()


main()
