"""The kinds of operation that can be recorded. They are plain integers, so Numba can read them."""

# Of two numbers.
ADD = 0
SUBTRACT = 1
MULTIPLY = 2
DIVIDE = 3
MAXIMUM = 4
IS_LESS = 5  # 1 or 0
GAMMA_SERIES = 6  # the sum over n of x^n / ((a + 1) ... (a + n)), for the incomplete gamma function

# Of one number. `functions.value_and_slope` defines them.
EXP = 7
EXPM1 = 8
LOG = 9
LOG1P = 10
RECIPROCAL = 11
SINE = 12
LOG_GAMMA = 13
NORMAL_CDF = 14
LOGISTIC = 15  # 1 / (1 + exp(-x))
UNIT_STEP = 16  # 0 below 0, a half at 0, and 1 above

# Only on a tape.
SOLUTION = 17  # one unknown of a system of linear equations
SCALE = 18  # a number x a constant
SHIFT = 19  # a number + a constant

# Only in a step. These are its starting values, which lie in memory already.
STATE = 20  # a row that the step before left
SLOPE_BY_NEXT_STATE = 21  # a row that the step after left, on the way back
CURVE = 22

# These give numbers.
INPUT = 23  # one for each step, by which the gradient is wanted
DATUM = 24  # a known one for each step
SUM_OF_NUMBERS = 25  # of terms, each of which is a product of three numbers
TOTAL = 26  # of a SUM x a row of weights, along the row
FUNCTION_OF_NUMBER = 27
SLOPE_AT_NUMBER = 28  # of a function
MAXIMUM_OF_NUMBERS = 29

# These give rows.
DATA_ROW = 30  # a known one for each step
SUM = 31  # of terms, each of which is a number x a row x a row
TIMES_MATRIX = 32
BACK_THROUGH_MATRIX = 33  # it also adds to the slopes by the matrix's diagonals
FUNCTION_BY_LANE = 34
SLOPE_BY_LANE = 35

# These give nothing.
ADD_TO_SLOPE = 36  # adds a SUM to the slope by a curve
SKIP = 37  # passes over a score's operations, in a step that has no data for it
