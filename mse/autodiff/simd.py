"""Teaches Numba a row of numbers that the CPU works on several at a time (SIMD).

A row has a fixed number of *lanes*, in groups of 8. LLVM, Numba's compiler, maps each group to
whatever registers the CPU has. An `intrinsic` is not run in Python: it writes LLVM instructions
into the compiled function that uses it. There, one can write

    rows = rows_in(array, width)
    rows[c] = rows[a] * log(rows[b])

where `rows[a]` is the row that starts at `array.flat[a]`. No index is checked.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import models

LANE_GROUP = 8  # a row's lanes are a multiple of this
Width = tuple[bool, ...]

# Numba's decorators have no type annotations.
intrinsic: Callable[[Any], Any] = extending.intrinsic
lower_builtin: Callable[..., Callable[[Any], Any]] = extending.lower_builtin

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_FLOATS, _INTEGERS = ir.VectorType(_DOUBLE, LANE_GROUP), ir.VectorType(_INT64, LANE_GROUP)
_MAY_FUSE = ("contract",)  # a x b + c may become one instruction


def lanes_for(length: int) -> int:
    """Return the number of lanes in a row that holds `length` numbers."""
    return math.ceil(length / LANE_GROUP) * LANE_GROUP


def width_of(lanes: int) -> Width:
    """Return the argument that tells a compiled function how many lanes its rows have.

    It is a tuple with an item for each group of lanes. Numba counts a tuple's length as part of
    its type, so it compiles the function once for each width, with that width as a constant.
    """
    return (True,) * (lanes // LANE_GROUP)


# ---- Two new types


class _Row(types.Type):
    """The type of a row's value."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.in_llvm = ir.ArrayType(_FLOATS, lanes // LANE_GROUP)
        super().__init__(f"row of {lanes}")


class _Rows(types.Type):
    """The type of an array's memory, when it is read and written a row at a time."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"rows of {lanes}")


@extending.register_model(_Row)
class _RowInLlvm(models.PrimitiveModel):
    def __init__(self, manager: Any, row: _Row) -> None:
        super().__init__(manager, row, row.in_llvm)  # type: ignore[no-untyped-call]


@extending.register_model(_Rows)
class _RowsInLlvm(models.PrimitiveModel):
    def __init__(self, manager: Any, rows: _Rows) -> None:
        super().__init__(manager, rows, _DOUBLE.as_pointer())  # type: ignore[no-untyped-call]


class _Writer:
    """Writes LLVM instructions on one group of lanes. A number in place of a group fills it."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def group(self, x: Any) -> Any:
        if isinstance(x, float):
            return ir.Constant(_FLOATS, [x] * LANE_GROUP)
        if isinstance(x, int):
            return ir.Constant(_INTEGERS, [x] * LANE_GROUP)
        if isinstance(x.type, ir.VectorType):
            return x
        empty = ir.Constant(_FLOATS, ir.Undefined)
        in_first_lane = self.builder.insert_element(empty, x, _INT32(0))
        return self.pick_lanes(in_first_lane, [0] * LANE_GROUP)

    def groups(self, x: Any, row: _Row) -> list[Any]:
        """Return the groups of a row, or those of a number that fills one."""
        if isinstance(x.type, ir.ArrayType):
            return [self.builder.extract_value(x, at) for at in range(row.in_llvm.count)]
        return [self.group(x)] * int(row.in_llvm.count)

    def joined(self, groups: Iterable[Any], row: _Row) -> Any:
        whole = ir.Constant(row.in_llvm, ir.Undefined)
        for at, group in enumerate(groups):
            whole = self.builder.insert_value(whole, group, at)
        return whole

    def addresses(self, memory: Any, position: Any, row: _Row) -> list[Any]:
        """Return the address of each group of the row that starts at this position."""
        start = self.builder.bitcast(self.builder.gep(memory, [position]), _FLOATS.as_pointer())
        return [self.builder.gep(start, [_INT32(at)]) for at in range(row.in_llvm.count)]

    def pick_lanes(self, group: Any, lanes: Iterable[int]) -> Any:
        picked = list(lanes)
        positions = ir.Constant(ir.VectorType(_INT32, len(picked)), picked)
        return self.builder.shuffle_vector(group, group, positions)

    def do(self, instruction: str, a: Any, b: Any, **options: Any) -> Any:
        return getattr(self.builder, instruction)(self.group(a), self.group(b), **options)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self.do("fadd", self.do("fmul", a, b, flags=_MAY_FUSE), c, flags=_MAY_FUSE)

    def compare(self, a: Any, comparison: str, b: Any) -> Any:
        return self.builder.fcmp_ordered(comparison, self.group(a), self.group(b))

    def where(self, condition: Any, if_true: Any, if_false: Any) -> Any:
        return self.builder.select(condition, self.group(if_true), self.group(if_false))

    def polynomial(self, x: Any, coefficients: list[float]) -> Any:
        """Write c0 + c1 x + c2 x^2 + ... as (c0 + c1 x) + (c2 + c3 x) x^2 + ..., and so on.

        That is Estrin's scheme. The CPU can work on its pairs side by side.
        """
        while len(coefficients) > 1:
            pairs = zip(coefficients[0::2], coefficients[1::2], strict=False)
            unpaired = coefficients[-1:] if len(coefficients) % 2 else []
            coefficients = [self.multiply_add(high, x, low) for low, high in pairs] + unpaired
            x = self.do("fmul", x, x)
        return coefficients[0]


def _group_by_group(write_group: Callable[..., Any]) -> Callable[..., Any]:
    """Given a function that writes the result for one group of each argument, do all the groups."""

    def write(context: Any, builder: Any, types_of: Any, arguments: Any) -> Any:
        writer, row = _Writer(builder), types_of.return_type
        by_group = zip(*(writer.groups(argument, row) for argument in arguments), strict=True)
        return writer.joined([write_group(writer, *groups) for groups in by_group], row)

    return write


# ---- Memory: rows_in(array, width), rows[position] and number(rows, position)


@intrinsic
def rows_in(_: Any, array: Any, width: Any) -> Any:
    """Return the memory of a contiguous array of floats, to be read and written by rows."""

    def write(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return _Rows(len(width) * LANE_GROUP)(array, width), write


@intrinsic
def number(_: Any, rows: Any, position: Any) -> Any:
    """Return the one number at this position of the memory."""

    def write(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        memory, position = arguments
        return builder.load(builder.gep(memory, [position]))

    return types.float64(rows, types.intp), write


@intrinsic
def set_number(_: Any, rows: Any, position: Any, value: Any) -> Any:
    """Write one number at this position of the memory."""

    def write(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        memory, position, value = arguments
        builder.store(value, builder.gep(memory, [position]))
        return context.get_dummy_value()

    return types.none(rows, types.intp, types.float64), write


@infer_global(operator.getitem)
class _TypeOfReading(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        rows = arguments[0]
        return signature(_Row(rows.lanes), rows, types.intp) if isinstance(rows, _Rows) else None


@lower_builtin(operator.getitem, _Rows, types.intp)
def _read_row(context: Any, builder: Any, types_of: Any, arguments: Any) -> Any:
    writer, row = _Writer(builder), types_of.return_type
    memory, position = arguments
    addresses = writer.addresses(memory, position, row)
    return writer.joined([builder.load(address, align=8) for address in addresses], row)


@infer_global(operator.setitem)
class _TypeOfWriting(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        rows, _, value = arguments
        if not isinstance(rows, _Rows):
            return None
        return signature(types.none, rows, types.intp, _row_or_float(value))


@lower_builtin(operator.setitem, _Rows, types.intp, _Row)
@lower_builtin(operator.setitem, _Rows, types.intp, types.float64)
def _write_row(context: Any, builder: Any, types_of: Any, arguments: Any) -> Any:
    writer, row = _Writer(builder), _Row(types_of.args[0].lanes)
    memory, position, value = arguments
    addresses = writer.addresses(memory, position, row)
    for group, address in zip(writer.groups(value, row), addresses, strict=True):
        builder.store(group, address, align=8)
    return context.get_dummy_value()


def _row_or_float(numba_type: Any) -> Any:
    return numba_type if isinstance(numba_type, _Row) else types.float64


# ---- Arithmetic: + - * / between two rows, or a row and a number


def _define_operator(python_operator: Callable[..., Any], instruction: str) -> None:
    @infer_global(python_operator)
    class _TypeOfResult(AbstractTemplate):
        def generic(self, arguments: Any, _: Any) -> Any:
            rows = [argument for argument in arguments if isinstance(argument, _Row)]
            return signature(rows[0], *map(_row_or_float, arguments)) if rows else None

    @lower_builtin(python_operator, _Row, _Row)
    @lower_builtin(python_operator, _Row, types.float64)
    @lower_builtin(python_operator, types.float64, _Row)
    @_group_by_group
    def write(writer: _Writer, a: Any, b: Any) -> Any:
        return writer.do(instruction, a, b, flags=_MAY_FUSE)


_INSTRUCTIONS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
for _name, _instruction in _INSTRUCTIONS.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)  # as in +=


@intrinsic
def filled(_: Any, rows: Any, value: Any) -> Any:
    """Return a row as wide as those of `rows`, with `value` in every lane."""

    def write(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        writer, row = _Writer(builder), _Row(rows.lanes)
        return writer.joined(writer.groups(arguments[1], row), row)

    return _Row(rows.lanes)(rows, types.float64), write


@intrinsic
def where_positive(_: Any, test: Any, if_positive: Any, otherwise: Any) -> Any:
    """Return `if_positive` in the lanes where `test` is above 0, and `otherwise` in the rest."""

    @_group_by_group
    def write(writer: _Writer, test: Any, if_positive: Any, otherwise: Any) -> Any:
        return writer.where(writer.compare(test, ">", 0.0), if_positive, otherwise)

    return test(test, _row_or_float(if_positive), _row_or_float(otherwise)), write


@intrinsic
def total(_: Any, row: Any) -> Any:
    """Return the sum of a row's lanes. The order is fixed, so the CPU does not change the sum."""

    def write(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        writer = _Writer(builder)
        sums = functools.reduce(builder.fadd, writer.groups(arguments[0], row))
        for half in (4, 2, 1):
            halves = (writer.pick_lanes(sums, range(first, first + half)) for first in (0, half))
            sums = builder.fadd(*halves)
        return builder.extract_element(sums, _INT32(0))

    return types.float64(row), write


# ---- exp, expm1 and log, as polynomials. They are as exact as the C library's, to a few roundings.
# A float is stored as 64 bits: a sign, 11 bits of exponent, and 52 of fraction.

_FRACTION_BITS = 52
_EXPONENT_BIAS = 1023
_ROUNDING_SHIFT = 1.5 * 2**52  # adding this rounds a float to an integer, held in its lowest bits
_LN_2_HIGH, _LN_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10  # their sum is ln 2
_EXP_UNDERFLOWS, _EXP_OVERFLOWS = -708.0, 710.0
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_1 = 0x3FF0000000000000
_BITS_OF_2_TO_THE_52 = 0x4330000000000000
_SMALLEST_NORMAL = 2.0**-1022


def _write_exp_parts(writer: _Writer, x: Any) -> tuple[Any, Any]:
    """Write 2^k and p, such that exp(x) = 2^k (1 + p), with k the integer nearest x / ln 2."""
    underflows = writer.compare(x, "<", _EXP_UNDERFLOWS)
    x = writer.where(underflows, _EXP_UNDERFLOWS, x)
    x = writer.where(writer.compare(x, ">", _EXP_OVERFLOWS), _EXP_OVERFLOWS, x)
    shifted_k = writer.multiply_add(x, 1 / math.log(2), _ROUNDING_SHIFT)
    k = writer.do("fsub", shifted_k, _ROUNDING_SHIFT)
    # r = x - k ln 2 is small, so p = exp(r) - 1 = r (1 + r / 2! + r^2 / 3! + ...) needs few terms.
    r = writer.multiply_add(k, -_LN_2_LOW, writer.multiply_add(k, -_LN_2_HIGH, x))
    series = writer.polynomial(r, [1 / math.factorial(n) for n in range(1, 14)])
    # 2^k is made by writing k into the exponent's bits.
    exponent = writer.do("add", writer.builder.bitcast(shifted_k, _INTEGERS), _EXPONENT_BIAS)
    power = writer.builder.bitcast(writer.do("shl", exponent, _FRACTION_BITS), _FLOATS)
    return writer.where(underflows, 0.0, power), writer.do("fmul", r, series)


@intrinsic
def exp(_: Any, row: Any) -> Any:
    @_group_by_group
    def write(writer: _Writer, x: Any) -> Any:
        power, p = _write_exp_parts(writer, x)
        return writer.do("fmul", power, writer.do("fadd", p, 1.0))

    return row(row), write


@intrinsic
def expm1(_: Any, row: Any) -> Any:
    """Return exp(x) - 1 = 2^k p + (2^k - 1), which keeps its digits where x is near 0."""

    @_group_by_group
    def write(writer: _Writer, x: Any) -> Any:
        power, p = _write_exp_parts(writer, x)
        return writer.multiply_add(power, p, writer.do("fsub", power, 1.0))

    return row(row), write


@intrinsic
def log(_: Any, row: Any) -> Any:
    """Return ln x = e ln 2 + ln m, where x = 2^e m and m lies between sqrt(1 / 2) and sqrt(2).

    A positive x below 2e-308 counts as 0.
    """

    @_group_by_group
    def write(writer: _Writer, x: Any) -> Any:
        builder = writer.builder
        # Moving the bits up a little makes the exponent step at sqrt(2), and not at 2.
        bits = builder.bitcast(x, _INTEGERS)
        moved = writer.do("add", bits, _BITS_OF_1 - _BITS_OF_ROOT_HALF)
        fraction = writer.do("and_", moved, 2**_FRACTION_BITS - 1)
        m = builder.bitcast(writer.do("add", fraction, _BITS_OF_ROOT_HALF), _FLOATS)
        # An integer that is written into the lowest bits of 2^52 is added to it.
        exponent = writer.do("or_", writer.do("lshr", moved, _FRACTION_BITS), _BITS_OF_2_TO_THE_52)
        e = writer.do("fsub", builder.bitcast(exponent, _FLOATS), 2.0**52 + _EXPONENT_BIAS)
        # ln m = 2 t (1 + t^2 / 3 + t^4 / 5 + ...), with t = (m - 1) / (m + 1)
        t = writer.do("fdiv", writer.do("fsub", m, 1.0), writer.do("fadd", m, 1.0))
        series = writer.polynomial(writer.do("fmul", t, t), [2 / n for n in range(1, 21, 2)])
        result = writer.multiply_add(e, math.log(2), writer.do("fmul", t, series))

        result = writer.where(writer.compare(x, "<", math.inf), result, x)  # infinity or NaN
        result = writer.where(writer.compare(x, "<", _SMALLEST_NORMAL), -math.inf, result)
        return writer.where(writer.compare(x, "<", 0.0), math.nan, result)

    return row(row), write
