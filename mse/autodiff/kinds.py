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
RECIPROCAL = 10
SINE = 11
LOG_GAMMA = 12
NORMAL_CDF = 13
LOGISTIC = 14  # 1 / (1 + exp(-x))
UNIT_STEP = 15  # 0 below 0, a half at 0, and 1 above

# Only on a tape.
SOLUTION = 16  # one unknown of a system of linear equations
SCALE = 17  # a number x a constant
SHIFT = 18  # a number + a constant

# Only in a step. These are its starting values, which lie in memory already.
STATE = 19  # a row that the step before left
SLOPE_BY_NEXT_STATE = 20  # a row that the step after left, on the way back
CURVE = 21

# These give numbers.
INPUT = 22  # one for each step, by which the gradient is wanted
DATUM = 23  # a known one for each step
SUM_OF_NUMBERS = 24  # of terms, each of which is a product of three numbers
TOTAL = 25  # of a SUM x a row of weights, along the row
FUNCTION_OF_NUMBER = 26
SLOPE_AT_NUMBER = 27  # of a function
MAXIMUM_OF_NUMBERS = 28

# These give rows.
DATA_ROW = 29  # a known one for each step
SUM = 30  # of terms, each of which is a number x a row x a row
TIMES_MATRIX = 31
BACK_THROUGH_MATRIX = 32  # it also adds to the slopes by the matrix's diagonals
FUNCTION_BY_LANE = 33
SLOPE_BY_LANE = 34

# These give nothing.
ADD_TO_SLOPE = 35  # adds a SUM to the slope by a curve
SKIP = 36  # passes over a score's operations, in a step that has no data for it
