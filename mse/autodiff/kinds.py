"""The kinds of operation that can be recorded. They are plain integers, so Numba can read them."""

# Of two numbers.
ADD = 0
SUBTRACT = 1
MULTIPLY = 2
DIVIDE = 3
MAXIMUM = 4
IS_LESS = 5  # 1 or 0
GAMMA_SERIES = 6  # the sum over n of x^n / ((a + 1) ... (a + n)), for the incomplete gamma function

# Of one number. `functions.value_and_slope` defines those from EXP on.
COPY = 7
EXP = 8
EXPM1 = 9
LOG = 10
RECIPROCAL = 11
SINE = 12
LOG_GAMMA = 13
NORMAL_CDF = 14

# Only on a tape: one unknown of a system of linear equations.
SOLUTION = 15

# Only in a step of a program, whose values are rows.
STATE = 16  # a row that the step before left
INPUT = 17  # a number for each step, by which the gradient is wanted
DATUM = 18  # a known number for each step
DATA_ROW = 19  # a known row for each step
SUM = 20  # of terms, each of which is a number x a row x a row
TOTAL = 21  # the same, and then summed along the row
TIMES_MATRIX = 22
FUNCTION_OF_NUMBER = 23
FUNCTION_BY_LANE = 24
