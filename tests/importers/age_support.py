"""What the tests of both imports by age ask of a study that was written."""

import numpy as np

from support import run

ODD_WORDS = ["", "-1", "0", "1", "2", "1e300", "1e-300", "999999", "NA", "nan", "x", "0.5", "6+"]


def assert_settles_at_msy(study, summary):
    """Without noise, at the stock's own F_MSY."""
    first = run(study, estimator="perfect", replicates=1, years=2, settings={"burn_in": 0})
    settings = {
        "model.recruitment.future": {"sd": 0},
        "model.process_error.sd": 0,
        "model.draws": False,
        "metrics": ["mean_catch"],
        "strategies.steady": {"rule": {"name": "constant_f", "f": first.f_at_msy.values.flat[0]}},
        "strategies.steady.advice_lag": 0,
    }
    options = {"estimator": "perfect", "replicates": 1, "years": 400, "strategies": "steady"}
    settled = run(study, settings=settings, **options).squeeze().isel(year=-1)
    msy = summary.set_index("quantity").loc["msy"]
    wanted = msy["value"] if np.isnan(msy["reported"]) else msy["reported"]
    np.testing.assert_allclose(settled.total_catch, wanted, rtol=1e-3)


def assert_refits_converge(study, replicates=1, years=4):
    results = run(study, estimator="assessment", replicates=replicates, years=years)
    assert not results.failed.any()
    assert results.converged.where(results.assessed == 1).mean() > 0.99
    return results


def damaged(text, rng):
    """Return a file's text with one word or line spoilt."""
    lines = text.split("\n")
    at = rng.randrange(min(len(lines), rng.choice([8, len(lines)])))
    action = rng.randrange(6)
    if action == 0:
        del lines[at : at + rng.choice([1, 30])]
    elif action == 1:
        lines.insert(at, rng.choice(lines))
    else:
        separator = max(" \t,", key=lines[at].count)
        words = lines[at].split(separator)
        words[rng.randrange(len(words))] = rng.choice(ODD_WORDS)
        lines[at] = separator.join(words)
    return "\n".join(lines)
