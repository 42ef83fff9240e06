"""A tape gives NumPy's values, and their gradient."""

import math

import numpy as np
import pytest
from differences import central_differences

from mse.autodiff import RecordingError, Tape, TapeRun, kinds, xp
from mse.common.arrays import special_functions

POINT = np.array([0.3, 1.7, 2.9, 0.8, 1.1, 0.45])


def equations(pattern):
    """A function that solves four equations, which hold the unknowns that the pattern marks."""

    def solved(x, xp):
        matrix = (np.eye(4) * 9 + xp.outer(x[:4], x[2:])) * np.array(pattern)
        return xp.linalg.solve(matrix, x[1:5])

    return solved


FUNCTIONS = {
    "arithmetic": lambda x, xp: (2 - x[0]) * x[1] / (x[2] + 3) - 1 / x[3] - x[4] / 7 + (x[5] - 2),
    "powers": lambda x, xp: x**3 + x**-2 + x**0.4 + 2.0**x + x ** x[0],
    "exp and log": lambda x, xp: xp.exp(x) * xp.log(x) + xp.expm1(-x) + xp.log1p(x) + xp.sqrt(x),
    "sine": lambda x, xp: xp.sin(3 * x),
    "limits": lambda x, xp: xp.maximum(x, 1) * xp.minimum(x, x[4] + 0.2) + xp.clip(x, 0.5, 2),
    "largest": lambda x, xp: x.reshape(2, 3) - xp.max(x.reshape(2, 3), axis=-1, keepdims=True),
    "masks": lambda x, xp: xp.where(np.arange(6) < 2, x, abs(x - 1)) * ((x[0] < 1) | (x[1] < 1)),
    "masks of arrays": lambda x, xp: xp.greater(x, 1) * x + xp.less(x, x[3] + 0.1) * xp.max(x),
    "a power of 0": lambda x, xp: xp.maximum(x - 1, 0) ** 2.5 + xp.sum(x[0]),
    "a tiny log1p": lambda x, xp: 1e18 * xp.log1p(1e-18 * x),
    "matrices": lambda x, xp: xp.cumsum(x.reshape(2, 3) @ x.reshape(3, 2)),
    "logistic": lambda x, xp: special_functions(xp).expit(40 * (x - 1) ** 5),
    "normal": lambda x, xp: special_functions(xp).ndtr(x - 1),
    "log gamma": lambda x, xp: special_functions(xp).gammaln(5 * x),
    "gamma": lambda x, xp: special_functions(xp).gammainc(9 * x[:, None], 12 * x),
    "a full solve": equations(np.ones((4, 4))),
    "a solve by ones": equations([[1, 0, 1, 0], [1, 1, 1, 1], [0, 0, 1, 0], [1, 0, 0, 1]]),
    "a solve by pairs": equations([[1, 1, 1, 1], [0, 1, 0, 1], [1, 0, 1, 0], [0, 1, 0, 1]]),
    "a solve in a ring": equations([[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 0], [1, 0, 0, 1]]),
}


def recorded(function, count):
    return TapeRun(Tape.of(lambda x: function(x, xp), count))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_and_gradients(name):
    function = FUNCTIONS[name]
    run = recorded(function, len(POINT))
    run.forward(POINT + 0.1)  # which must leave nothing behind
    expected = np.ravel(function(POINT, np))
    np.testing.assert_allclose(run.forward(POINT), expected, rtol=1e-12, atol=1e-14)
    weights = np.linspace(1, 2, len(expected))
    gradient = central_differences(lambda x: np.ravel(function(x, np)) @ weights, POINT)
    np.testing.assert_allclose(run.backward(weights), gradient, rtol=1e-8, atol=1e-9)


def test_exp_and_log_hold_over_all_floats():
    x = np.array(
        [-800, -700, -1e-20, 0, 1e-300, 0.7071, 1, 1.4143, 700, 800, 1e300, np.inf, np.nan]
    )
    for name in ("exp", "log"):
        with np.errstate(all="ignore"):
            expected = getattr(np, name)(x)
        found = TapeRun(Tape.of(getattr(xp, name), len(x))).forward(x)
        np.testing.assert_allclose(found, expected, rtol=1e-15)


def test_the_gamma_function_holds_far_into_its_tails():
    shapes, limits = np.meshgrid([1e-3, 0.5, 30, 2000], [1e-9, 1, 40, 1900, 1e6])
    inputs = np.concatenate([shapes.ravel(), limits.ravel()])
    run = recorded(lambda x, xp: xp.special.gammainc(*x.reshape(2, -1)), len(inputs))
    expected = special_functions(np).gammainc(shapes, limits).ravel()
    np.testing.assert_allclose(run.forward(inputs), expected, atol=1e-11)
    assert np.isfinite(run.backward(np.ones(len(expected)))).all()


def test_a_full_solve_is_one_operation_and_not_its_elimination():
    def solved(x):
        return xp.linalg.solve(x[:-40].reshape(40, 40), x[-40:])

    tape = Tape.of(solved, 41 * 40)
    assert len(tape.left) < tape.input_count + 50


def test_a_single_number_is_not_an_empty_sequence():
    with pytest.raises(TypeError, match="not iterable"):
        Tape.of(lambda x: sum(x[0]), 1)


def test_repeats_are_merged_and_what_is_unused_is_dropped():
    def wasteful(x):
        xp.sin(x[1])
        return (x[0] * x[1] + 0) * 1 - x[0] * x[1] / (2 * 3) + 0 * xp.exp(x[0])

    (runs,) = Tape.of(wasteful, 2).stages
    counts = {kind: end - first for kind, first, end in runs.tolist()}
    assert counts == {kinds.MULTIPLY: 1, kinds.DIVIDE: 1, kinds.SUBTRACT: 1}


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x[0] if x[0] > 1 else x[1], "branches on an estimated value"),
        (lambda x: x * (x > 1), r"xp\.greater"),
        (lambda x: max(x), "branches on an estimated value"),
        (lambda x: math.exp(x[0]), "turned into a float"),
        (lambda x: np.exp(x), "write xp. in place of np."),
        (lambda x: np.exp(x[0]), "write xp. in place of np."),
        (lambda x: xp.tanh(x), "xp.tanh cannot be recorded; write it with arithmetic and these"),
        (lambda x: xp.special.erf(x), "erf cannot be recorded"),
        (lambda x: xp.linalg.inv(x), "linalg.inv cannot be recorded"),
    ],
)
def test_what_cannot_be_recorded_is_named(function, message):
    with pytest.raises(RecordingError, match=message):
        Tape.of(function, 2)
