"""One side of the comparison. It runs under either version, so it uses only what both have.

It fits the history of the case that it is given, and prints the CPU seconds that the process has
used. Then, for each line "first stop" that it reads, it prints the CPU seconds of those replicates.
"""

import json
import sys
import time

from mse.batch.packing import fit_history
from mse.batch.runner import block_size
from mse.batch.worker import one_thread
from mse.loop.simulation import simulate
from mse.study.study import load_study


def main() -> None:
    options = json.loads(sys.argv[1])
    study = load_study(options.pop("study"), **options)
    (name, trial), *_ = study.trials.items()
    with one_thread():
        trial = fit_history(trial, study.assumed[name])
        print(time.process_time(), flush=True)
        size = block_size(trial)  # as `mse run` would have it
        for line in sys.stdin:
            replicates = range(*map(int, line.split()))
            started = time.process_time()
            for first in range(0, len(replicates), size):
                outcome = simulate(trial, replicates[first : first + size])
                assert not outcome.errors, outcome.errors
            print((time.process_time() - started) / len(trial.years), flush=True)


main()
