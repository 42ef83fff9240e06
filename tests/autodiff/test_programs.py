"""A recorded step gives what NumPy gives for the same code, and the gradient of that."""

import random

import numpy as np
import pytest
from differences import central_differences

from mse.autodiff import Program, ProgramRun, Recording, RecordingError, Step, xp
from mse.common.arrays import special_functions

PERIODS = np.array([0, 0, 1, 1, 0])
HAS_DATA = np.array([1, 0, 1, 1, 0])


class Case:
    """A process of five steps, whose state is two rows. It can be run on NumPy, or recorded.

    `step_code(state, given, xp)` returns the next state and a score.
    """

    def __init__(self, step_code, length):
        self.step_code, self.length = step_code, length
        draws = np.random.default_rng(length)
        self.parameters = draws.uniform(0.3, 0.9, 6)
        self.inputs = draws.uniform(0.2, 0.8, (len(PERIODS), 2))
        self.counts = draws.uniform(1, 5, (len(PERIODS), 2, length)) * HAS_DATA[:, None, None]

    def of_parameters(self, p, xp):
        """The first state, a curve and a matrix for each period, and a number."""
        z = np.linspace(0.1, 1, self.length)
        first = xp.stack([p[0] + z, p[1] * xp.exp(-z)])
        curves = xp.stack([p[2] * z + 0.2, p[3] / (1 + z)])
        band = sum(np.eye(self.length, k=move) / (3 + move) for move in (-1, 0, 2))
        return first, curves, xp.stack([band * p[4], band * (p[4] * z)]), p[5]

    def on_numpy(self, parameters, inputs):
        state, curves, matrices, number = self.of_parameters(parameters, np)
        objective, states = 0.0, [state]
        for step, period in enumerate(PERIODS):
            given = {"curve": curves[period], "matrix": matrices[period], "number": number}
            given |= {"rate": inputs[step, 0], "other": inputs[step, 1]}
            with np.errstate(all="ignore"):
                state, score = self.step_code(state, given | {"counts": self.counts[step]}, np)
            objective += score if HAS_DATA[step] else 0
            states.append(state)
        return objective, np.array(states)

    def recorded(self):
        recording = Recording(len(self.parameters))
        first, curves, matrices, number = self.of_parameters(recording.inputs, xp)
        step = Step((2, self.length), periods=2, longest_row=self.length)
        rate, other = step.inputs(2)
        counts, count_columns = step.data_rows(2, self.length)
        _, has_data = step.datum()
        given = {"curve": step.parameters(curves), "matrix": step.matrices(matrices)}
        given |= {"number": step.numbers(number), "rate": rate, "other": other, "counts": counts}
        next_state, score = self.step_code(step.state, given, xp)
        for _ in range(2):  # parts that share a datum must both count, even if they are the same
            step.add_to_objective(score / 2, if_datum=has_data)
        run = ProgramRun(Program(recording, step, first, next_state), PERIODS)
        run.set_data(count_columns, self.counts)
        run.set_data(has_data, HAS_DATA)
        return run

    def check(self):
        run = self.recorded()
        run(self.parameters * 1.1, self.inputs * 0.9)  # which must leave nothing behind
        value, by_parameters, by_inputs = run(self.parameters, self.inputs)
        expected, states = self.on_numpy(self.parameters, self.inputs)
        assert value == pytest.approx(expected, rel=1e-12)
        np.testing.assert_allclose(run.states, states, rtol=1e-12)
        for found, point, function in (
            (by_parameters, self.parameters, lambda p: self.on_numpy(p, self.inputs)[0]),
            (by_inputs, self.inputs, lambda x: self.on_numpy(self.parameters, x)[0]),
        ):
            differences = central_differences(function, point, step=1e-6)
            np.testing.assert_allclose(found, differences, rtol=1e-6, atol=1e-8 * (1 + abs(value)))


def pope_and_beverton_holt(numbers, given, xp):
    """A catch is taken at mid-year, up to a limit, and recruits follow from the survivors."""
    mid_year = numbers * xp.exp(-given["number"] / 2)
    harvest_rate = xp.minimum(4 * given["rate"] / (mid_year * given["curve"]).sum(), 0.6)
    survivors = mid_year * (1 - harvest_rate * given["curve"])
    spawners = survivors[1].sum()
    recruits = given["other"] * spawners / (given["number"] + spawners)
    shares = mid_year / mid_year.sum()
    score = -(given["counts"] * xp.log(shares)).sum() + xp.log(recruits) ** 2
    return survivors @ given["matrix"] + recruits * given["curve"], score


def not_finite_without_data(state, given, xp):
    score = (xp.log(given["counts"] * state) + state / given["counts"]).sum()
    return state * given["rate"] + given["curve"], score


def linear_score(state, given, xp):
    """The score's slope is a constant, which must still be left out where there are no data."""
    return state * given["curve"], 3 * state.sum() + given["rate"] + given["number"]


def rows_of_one_value(state, given, xp):
    last = state @ np.eye(state.shape[-1])[:, -1:]
    score = (state @ given["matrix"]).sum() + (abs(state - 1) * 2**last + (state - 2) ** 3).sum()
    return state * xp.exp(-last) + given["curve"], score


STEP_CODES = [pope_and_beverton_holt, not_finite_without_data, linear_score, rows_of_one_value]


@pytest.mark.parametrize("length", [5, 8, 20])
@pytest.mark.parametrize("code", STEP_CODES)
def test_values_and_gradients(code, length):
    Case(code, length).check()


@pytest.mark.slow
@pytest.mark.parametrize("length", [2, 16, 33, 128, 300])
def test_any_number_of_lanes(length):
    Case(pope_and_beverton_holt, length).check()


# Each takes values above 0, and gives one of about their size.
OPERATIONS = [
    lambda a, b, xp: (a + b) / 2,
    lambda a, b, xp: a * b,
    lambda a, b, xp: a * b * a + 0.1 * b,
    lambda a, b, xp: a / (0.5 + b),
    lambda a, b, xp: 1 / (1 + a),
    lambda a, b, xp: (a - b) ** 2 + 0.3,
    lambda a, b, xp: a**0.7,
    lambda a, b, xp: xp.exp(-a) + 0.1,
    lambda a, b, xp: -xp.expm1(-a) / a,
    lambda a, b, xp: xp.log1p(a),
    lambda a, b, xp: xp.maximum(a, 0.93 * b),
    lambda a, b, xp: xp.minimum(a, 0.61),
    lambda a, b, xp: special_functions(xp).expit(a - b),
    lambda a, b, xp: special_functions(xp).gammaln(a + 3),
    lambda a, b, xp: xp.sin(a) + 1.1,
    lambda a, b, xp: (a * b).sum() / 9,
    lambda a, b, xp: a / a.sum() * b,
]


def random_code(seed):
    def step_code(state, given, xp):
        draws = random.Random(seed)
        values = [state, state[0], *(given[name] for name in ("curve", "number", "rate", "other"))]
        for _ in range(14):
            a, b = draws.choice(values), draws.choice(values)
            if a.ndim and draws.random() < 0.15:
                a = a @ given["matrix"]
            values.append(draws.choice(OPERATIONS)(a, b, xp))
        kept, *scored = draws.sample(values[-8:], 4)
        score = (given["counts"] * scored[0]).sum() + scored[1].sum() * scored[2].sum()
        return 0.5 * state + kept / (1 + kept), score

    return step_code


@pytest.mark.parametrize("seed", range(60))
def test_random_steps(seed):
    Case(random_code(seed), length=(5, 8)[seed % 2]).check()


def test_the_last_steps_can_be_run_alone():
    case = Case(pope_and_beverton_holt, 5)
    run = case.recorded()
    whole = run(case.parameters, case.inputs).by_inputs
    late = case.recorded().by_late_inputs(case.parameters, run.states[2], case.inputs[2:])
    np.testing.assert_allclose(late, whole[2:], rtol=1e-12)


def test_a_program_may_have_no_parameters_and_a_maximum_may_meet_infinity():
    step = Step((3,), periods=1, longest_row=3)
    next_state = xp.exp(xp.maximum(xp.log(step.state), -1)) / 2
    run = ProgramRun(Program(Recording(0), step, np.array([0, 1, 4.0]), next_state), np.zeros(1))
    run(np.zeros(0), np.zeros((1, 0)))
    np.testing.assert_allclose(run.states, [[0, 1, 4], [np.exp(-1) / 2, 0.5, 2]])


def test_inputs_of_the_wrong_shape_are_refused():
    case = Case(linear_score, 5)
    with pytest.raises(ValueError, match="should be 5 by 2"):
        case.recorded()(case.parameters, case.inputs[1:])


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (lambda state: state[:, 1:], "cannot index or move its last axis"),
        (lambda state: state[[0, 1, 0, 1, 0], np.arange(5)], "cannot index or move its last axis"),
        (lambda state: Recording(1).inputs[0] * state, "through `Step.numbers`"),
        (lambda state: state[0, 0], "cannot index or move its last axis"),
        (lambda state: state if state.sum() > 1 else 0, "cannot compare or branch"),
        (lambda state: xp.cumsum(state), r"a step can use \+ - \* /"),
        (lambda state: xp.max(state, axis=-1), r"a step can use \+ - \* /"),
        (lambda state: state @ state, "only by a matrix of parameters"),
        (lambda state: state * np.ones(4), "does not fit rows of 5"),
    ],
)
def test_what_a_step_cannot_record_is_named(code, message):
    with pytest.raises(RecordingError, match=message):
        code(Step((2, 5), periods=1, longest_row=5).state)
