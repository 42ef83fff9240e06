"""Stand-ins for numbers, which note down the arithmetic that is done to them.

A NumPy array of dtype `object` may hold such nodes beside plain floats. NumPy then calls their
operators one element at a time, so indexing, broadcasting and `@` need no code of ours.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np
from scipy import special

from mse.autodiff import kinds
from mse.common.arrays import Array

# What each operation does to numbers that are known already. Those of one number ignore `b`.
_OF_CONSTANTS: dict[int, Callable[[float, float], Any]] = {
    kinds.ADD: lambda a, b: a + b,
    kinds.SUBTRACT: lambda a, b: a - b,
    kinds.MULTIPLY: lambda a, b: a * b,
    kinds.DIVIDE: np.divide,
    kinds.MAXIMUM: np.maximum,
    kinds.IS_LESS: lambda a, b: a < b,
    kinds.EXP: lambda a, _: np.exp(a),
    kinds.EXPM1: lambda a, _: np.expm1(a),
    kinds.LOG: lambda a, _: np.log(a),
    kinds.LOG1P: lambda a, _: np.log1p(a),
    kinds.RECIPROCAL: lambda a, _: np.divide(1, a),
    kinds.SINE: lambda a, _: np.sin(a),
    kinds.LOG_GAMMA: lambda a, _: special.gammaln(a),
    kinds.NORMAL_CDF: lambda a, _: special.ndtr(a),
    kinds.LOGISTIC: lambda a, _: special.expit(a),
    kinds.UNIT_STEP: lambda a, _: np.heaviside(a, 0.5),
}


class RecordingError(Exception):
    """The code did something to an estimated value that cannot be recorded."""


@contextmanager
def recording_errors() -> Iterator[None]:
    """Explain NumPy's own complaint when one of its functions, such as `np.exp`, meets a node."""
    try:
        yield
    except TypeError as error:
        if "ufunc" not in str(error):
            raise
        raise RecordingError(
            f"a NumPy function was given an estimated value; write xp. in place of np. ({error})"
        ) from error


class Recording:
    """The inputs of one piece of code, and every node that has been made from them, in order."""

    def __init__(self, input_count: int) -> None:
        self.nodes: dict[tuple[int, Any, Any], Node] = {}
        self.inputs = np.empty(input_count, object)
        for position in range(input_count):
            self.inputs[position] = Node(self, kinds.INPUT, position, 0.0)

    def node(self, kind: int, left: Any, right: Any) -> "Node":
        """Return the node for an operation. The same operation is recorded only once."""
        key = (kind, left, right)
        node = self.nodes.get(key)
        if node is None:
            node = self.nodes[key] = Node(self, kind, left, right)
        return node


class Node:
    """A number that is not known yet: an input, or an operation on a `left` and `right` operand.

    Its `depth` is the length of the longest chain of operations that leads to it.
    """

    __slots__ = ("depth", "kind", "left", "recording", "right")
    __array_ufunc__ = None  # so that `array * node` calls the node's `__rmul__`
    __hash__ = object.__hash__

    def __init__(self, recording: Recording, kind: int, left: Any, right: Any) -> None:
        self.recording = recording
        self.kind = kind
        self.left = left
        self.right = right
        self.depth: int = 1 + max(getattr(left, "depth", 0), getattr(right, "depth", 0))

    def __add__(self, other: Any) -> Any:
        return apply(kinds.ADD, self, other)

    def __sub__(self, other: Any) -> Any:
        return apply(kinds.SUBTRACT, self, other)

    def __rsub__(self, other: Any) -> Any:
        return apply(kinds.SUBTRACT, other, self)

    def __mul__(self, other: Any) -> Any:
        return apply(kinds.MULTIPLY, self, other)

    def __truediv__(self, other: Any) -> Any:
        return apply(kinds.DIVIDE, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return apply(kinds.DIVIDE, other, self)

    def __neg__(self) -> Any:
        return self * -1.0

    def __abs__(self) -> Any:
        return apply(kinds.MAXIMUM, self, -self)

    def __pow__(self, exponent: Any) -> Any:
        return power(self, exponent)

    def __rpow__(self, base: Any) -> Any:
        return power(base, self)

    # A comparison gives a mask of 1 or 0, to multiply by.
    def __lt__(self, other: Any) -> Any:
        return apply(kinds.IS_LESS, self, other)

    def __gt__(self, other: Any) -> Any:
        return apply(kinds.IS_LESS, other, self)

    def __or__(self, other: Any) -> Any:
        return apply(kinds.MAXIMUM, self, other)

    __radd__ = __add__
    __ror__ = __or__
    __rmul__ = __and__ = __rand__ = __mul__

    # As with NumPy's own numbers, `node[None]` is an array, and `node.sum()` is the node.
    def __getitem__(self, key: Any) -> Any:
        return as_array(self)[key]

    __iter__ = None  # or Python would iterate by `__getitem__`, and find nothing

    def sum(self, axis: None = None, keepdims: bool = False) -> "Node":
        return self

    def __bool__(self, *_: object) -> NoReturn:
        raise RecordingError(
            "the code branches on an estimated value, whose size is not known when it is recorded; "
            "use xp.maximum, xp.minimum or xp.max, or multiply by a mask such as xp.greater(x, 0)"
        )

    __eq__ = __ne__ = __le__ = __ge__ = __bool__

    def __float__(self) -> NoReturn:
        raise RecordingError(
            "an estimated value was turned into a float, as by the math module or by writing it "
            "into an array of floats; use the functions of xp"
        )


def as_array(value: Any) -> Array:
    """Return an array as it is, and wrap a node or a number in an array with no axes."""
    if isinstance(value, np.ndarray):
        return value
    wrapped = np.empty((), object)
    wrapped[()] = value
    return wrapped


def elementwise(function: Callable[..., Any], *arrays: Any) -> Any:
    """Call a function of single values on each element of these arrays, broadcast together."""
    return np.frompyfunc(function, len(arrays), 1)(*map(as_array, arrays))


def apply(kind: int, left: Any, right: Any = 0.0) -> Any:
    """Do an operation on nodes, numbers or arrays of them.

    Only what depends on an input is recorded. So x + 0 is x, x * 0 is 0, and 2 * 3 is 6.
    """
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return elementwise(lambda a, b: apply(kind, a, b), left, right)
    if not isinstance(left, Node):
        left = float(left)
        if not isinstance(right, Node):
            return float(_OF_CONSTANTS[kind](left, float(right)))
        if kind in (kinds.ADD, kinds.MULTIPLY):
            return apply(kind, right, left)
        if kind == kinds.DIVIDE and left == 0:
            return 0.0
        return right.recording.node(kind, left, right)
    if not isinstance(right, Node):
        right = float(right)
        if right == 0 and kind == kinds.MULTIPLY:
            return 0.0
        if right == 0 and kind in (kinds.ADD, kinds.SUBTRACT):
            return left
        if right == 1 and kind in (kinds.MULTIPLY, kinds.DIVIDE):
            return left
        # These kinds spare the work of a slope by the constant.
        if kind == kinds.MULTIPLY:
            kind = kinds.SCALE
        elif kind in (kinds.ADD, kinds.SUBTRACT):
            kind, right = kinds.SHIFT, (right if kind == kinds.ADD else -right)
    return left.recording.node(kind, left, right)


def power(base: Any, exponent: Any) -> Any:
    """Return base^exponent. Unless the exponent is a whole number, the base must not be below 0."""
    if isinstance(base, np.ndarray) or isinstance(exponent, np.ndarray):
        return elementwise(power, base, exponent)
    if not isinstance(base, Node) and base == 0:
        return 0.0
    if isinstance(exponent, Node) or exponent != round(exponent):
        return apply(kinds.EXP, exponent * apply(kinds.LOG, base))
    if exponent < 0:
        return 1 / power(base, -exponent)
    if exponent == 0:
        return 1.0
    half = power(base, exponent // 2)
    return half * half * (base if exponent % 2 else 1.0)
