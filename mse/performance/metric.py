"""The `@metric` decorator, and `Measure`, which is a metric with a study's settings for it."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, overload

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mse.common.arrays import Array
from mse.common.errors import InputError, SettingError, unknown
from mse.common.mass import to_tonnes
from mse.interfaces.functions import Call, FunctionPlugin, PluginFunction, Unit
from mse.interfaces.plugins import Kind, summary_of
from mse.interfaces.settings import Settings, YearSpan
from mse.interfaces.variables import Variable
from mse.performance.beliefs import ADVICE_LAG
from mse.performance.labelled_inputs import past_needs

Summary = Literal["mean", "median", "whole"]
Better = Literal["higher", "lower"]
UnitOrFunction = str | Callable[[Mapping[str, Any]], str] | None
# Annotations for arguments that read stored variables: in tonnes, and in the unit of `of`.
Tonnes = Annotated[Array, Unit("t")]
LikeOf = Annotated[Array, Unit(like="of")]
_DEFAULT_METRICS = ("mean_tac", "mean_catch", "aav", "p_closure")
_LIMIT_KEYS = ("at_most", "at_least")


class Metric(FunctionPlugin):
    """A metric's function with its parameters set. The fields are the options of `metric`."""

    kind: ClassVar[Kind] = "metric"

    unit: str | None
    heading: str
    summary: Summary
    codes: tuple[str, ...]
    better: Better | None
    from_start: bool

    def needs(self) -> tuple[str, ...]:
        """The names of the stored variables that it reads."""
        return self.call.needs

    @property
    def is_built_in(self) -> bool:
        module = getattr(self.plugin_code(), "__module__", "")
        return str(module).startswith("mse.")

    @property
    def meaning(self) -> str:
        """The first paragraph of its function's docstring."""
        return summary_of(self.call.function)


def _build(call: Call, heading: str | None, unit: UnitOrFunction, **fields: Any) -> Metric:
    """Make a `Metric`. Its heading is by default its docstring's summary, or else its name."""
    heading = heading or summary_of(call.function).rstrip(".") or call.name
    unit = unit({**call.inputs, **call.parameters}) if callable(unit) else unit
    return Metric.model_construct(call=call, heading=heading, unit=unit, **fields)


@overload
def metric(
    function: Callable[..., Any],
    /,
    *,
    name: str | None = None,
    unit: UnitOrFunction = "1",
    heading: str | None = None,
    summary: Summary = "mean",
    codes: tuple[str, ...] = (),
    better: Better | None = None,
    from_start: bool = False,
) -> PluginFunction: ...
@overload
def metric(
    *,
    name: str | None = None,
    unit: UnitOrFunction = "1",
    heading: str | None = None,
    summary: Summary = "mean",
    codes: tuple[str, ...] = (),
    better: Better | None = None,
    from_start: bool = False,
) -> Callable[[Callable[..., Any]], PluginFunction]: ...
def metric(
    function: Callable[..., Any] | None = None,
    /,
    *,
    name: str | None = None,
    unit: UnitOrFunction = "1",
    heading: str | None = None,
    summary: Summary = "mean",
    codes: tuple[str, ...] = (),
    better: Better | None = None,
    from_start: bool = False,
) -> Any:
    """Make a metric of a function of stored variables.

        @mse.metric(unit="probability", better="lower")
        def small_tac(tac, least=500.0):
            return tac < least

    Each argument without a default is the stored variable of that name, as an array of (replicate,
    year). One that also has classes, such as `landings_by_class`, comes as an xarray DataArray. An
    argument `past_NAME` gets the history of NAME, as a pandas Series by year. The function returns
    values by replicate, or by replicate and year. Mask any that should not count.

    Args:
        function: The function, when this is used as `@mse.metric` with no options.
        name: The name by which studies choose the metric; by default, the function's.
        unit: The unit of its values, or a function from its settings to that unit. Tables show
            "probability" and "fraction" as percentages. None takes the first argument's unit.
        heading: Its heading in tables. It may hold `{parameter}`, and `{argument|word}` for the
            label of the variable that an argument reads, or the word if that has none.
        summary: How its values are pooled: "mean" or "median". With "whole" the function gets all
            the replicates at once, and returns one number.
        codes: Words that tables show for the values 0, 1, and so on.
        better: "higher" or "lower". Worst cases, regrets and the report need it.
        from_start: Whether it gets every year up to its window's last, whatever the burn-in.

    Returns:
        The metric, which can still be called like the function.

    Raises:
        InputError: `summary` or `better` is not one of its choices. Or the function has no name,
            or has `*args`, `**kwargs` or an argument `name`.
    """
    if summary not in get_args(Summary):
        raise InputError(unknown("summary", summary, get_args(Summary)))
    if better not in (None, *get_args(Better)):
        raise InputError(f"better: {unknown('choice', better, get_args(Better))}")
    options: dict[str, Any] = {
        "unit": unit,
        "heading": heading,
        "summary": summary,
        "codes": codes,
        "better": better,
        "from_start": from_start,
    }
    if function is None:
        return partial(metric, name=name, **options)
    return PluginFunction("metric", function, name, partial(_build, **options))


def _read_reference(given: object) -> object:
    """Check a metric's `reference`: "fixed", "updating", or a table of points and their values."""
    if isinstance(given, Mapping):
        return {name: to_tonnes(value) for name, value in given.items()}
    if given not in ("fixed", "updating"):
        raise InputError(unknown("choice", given, ("fixed", "updating")))
    return given


class Display(Settings):
    """The keys that any metric's table may have, beside the metric's own parameters.

    Attributes:
        heading: Its heading in tables, in place of the metric's own.
        show: Whether it is in the printed table. It is in metrics.csv either way.
        by_year: Whether the report also draws it year by year.
        years: The [first, last] years that it covers, in place of those after the burn-in.
        first_years: It covers only this many of the first projected years.
        last_years: It covers only this many of the last projected years.
        reference: Whether its reference points are "fixed" at their first values, or "updating"
            each year; or a table of their values.
        reference_by_draw: Whether a replicate's own stored value comes before `reference`.
        better: Whether "higher" or "lower" values are better, in place of the metric's own sense.
        at_most: The largest value that meets the study's requirement.
        at_least: The smallest value that meets the study's requirement.
    """

    heading: str | None = None
    show: bool = True
    by_year: bool = False
    years: YearSpan | None = None
    first_years: Annotated[int, Field(ge=1)] | None = None
    last_years: Annotated[int, Field(ge=1)] | None = None
    reference: Annotated[Any, AfterValidator(_read_reference)] = None
    reference_by_draw: bool = False
    better: Better | None = None
    at_most: Annotated[float, BeforeValidator(to_tonnes)] | None = None
    at_least: Annotated[float, BeforeValidator(to_tonnes)] | None = None

    @model_validator(mode="after")
    def _has_one_window(self) -> Self:
        given = [window for window in (self.years, self.first_years, self.last_years) if window]
        if len(given) > 1:
            raise InputError("give only one of years, first_years and last_years")
        return self


@dataclass(frozen=True)
class Measure:
    """A metric as one study uses it."""

    metric: Metric
    display: Display
    written: Mapping[str, Any]  # its table in the study, which results keep
    labels: Mapping[str, str] = field(default_factory=dict)  # of the run's variables

    def labelled(self, labels: Mapping[str, str]) -> "Measure":
        """Return a copy whose heading uses these labels, such as "B35", by variable."""
        return replace(self, labels=labels)

    @property
    def fixed(self) -> Mapping[str, float]:
        """The values of the reference points that it holds fixed, in place of the stored ones."""
        return self.display.reference if isinstance(self.display.reference, dict) else {}

    @property
    def sign(self) -> int:
        """1 if higher is better, -1 if lower is, and 0 if neither."""
        return {"higher": 1, "lower": -1, None: 0}[self.display.better or self.metric.better]

    @property
    def limits(self) -> list[float]:
        """The study's `at_least` and `at_most`, where it gives them."""
        return [end for end in (self.display.at_least, self.display.at_most) if end is not None]

    @property
    def has_limit(self) -> bool:
        return bool(self.limits)

    def rewritten(self, **changes: Any) -> "Measure":
        """Return a copy as if the study had written these keys of `Display`; None drops a key."""
        written = {**self.written, **changes}
        written = {key: value for key, value in written.items() if value is not None}
        shown = {key: value for key, value in written.items() if key in Display.model_fields}
        return replace(self, display=Display.configure(shown), written=written)

    def over(self, years: tuple[int, int] | None) -> "Measure":
        """Return a copy that covers the years (first, last); None means all after the burn-in."""
        return replace(self, display=self.display.model_copy(update={"years": years}))

    def in_calendar_years(self, run_years: range) -> "Measure":
        """Return a copy with any count of first or last years turned into the years themselves."""
        if self.display.first_years:
            window = run_years[: self.display.first_years]
        elif self.display.last_years:
            window = run_years[-self.display.last_years :]
        else:
            return self
        return self.rewritten(years=[window[0], window[-1]], first_years=None, last_years=None)

    def passes(self, value: float) -> float:
        """Return 1 if a value is within the study's limits for it, 0 if not, and NaN for NaN."""
        low, high = self.display.at_least, self.display.at_most
        within = (low is None or value >= low) and (high is None or value <= high)
        return math.nan if math.isnan(value) else float(within)

    def check(self, variables: Mapping[str, Variable]) -> None:
        """Refuse inputs that are not among the run's `variables`, and limits in the wrong unit."""
        needs = self.metric.needs()
        unread_points = [name for name in self.fixed if name not in needs]
        if unread_points:
            raise SettingError(["reference"], unknown("input", unread_points[0], needs))
        if self.metric.unit == "probability":
            for key in _LIMIT_KEYS:
                if (getattr(self.display, key) or 0) > 1:
                    raise SettingError([key], "is a probability, so write 0.05 for 5%")

        readable = [*variables, "year", ADVICE_LAG, *past_needs(self.metric.call, variables)]
        for name in needs:
            if name not in readable:
                raise InputError(f"it reads an {unknown('variable', name, readable)}")
        units = {name: variable.unit for name, variable in variables.items()}
        units = {ADVICE_LAG: "years", **units, "year": "year"}
        self.metric.call.check_units(units)

        first_input_unit = units[needs[0]] if needs else "1"
        unit = self.metric.unit or first_input_unit
        for key in _LIMIT_KEYS:
            is_written_as_mass = isinstance(self.written.get(key), str)  # such as "2 kt"
            if is_written_as_mass and unit != "t":
                raise SettingError([key], f"is a mass, but the metric is in {unit}")

    def heading(self) -> str:
        """Return the heading with its placeholders filled in.

        Unless the study wrote the heading, it also says any years and kind of reference point.
        """
        call, display = self.metric.call, self.display
        heading = display.heading or self.metric.heading
        heading = re.sub(r"\{(\w+)\|([^{}]*)\}", self._label_or_word, heading)
        for key, value in {**call.parameters, **call.inputs, **self.written}.items():
            heading = heading.replace("{" + key + "}", str(value))
        if display.heading:
            return heading
        if display.years:
            first, last = display.years
            heading += f" by {last}" if self.metric.from_start else f", {first}-{last}"
        if display.reference:
            heading += ", fixed" if self.fixed else ", updating"
        return heading

    def _label_or_word(self, placeholder: re.Match[str]) -> str:
        """Fill `{argument|word}` with the label of that argument's variable, or else the word."""
        argument, word = placeholder.groups()
        variable = self.metric.call.inputs.get(argument, "")
        return self.labels.get(variable) or word


def read_measures(
    tables: Mapping[str, Any] | None, build: Callable[[Kind, Mapping[str, Any]], Metric]
) -> dict[str, Measure]:
    """Return the measures of a study's `metrics` table, or the default ones if it has none.

    Each entry is a table of settings, true for the metric of that name, or false to leave it out.
    `build` is the registry's, which makes a plugin from its table.
    """
    if tables is None:
        tables = dict.fromkeys(_DEFAULT_METRICS, True)
    measures = {}
    for name, table in tables.items():
        if table is False:
            continue
        try:
            measures[name] = _read_measure(name, table, build)
        except SettingError as error:
            raise error.under(name) from None
        except InputError as error:
            raise SettingError([name], str(error)) from None
    return measures


def _read_measure(
    name: str, table: object, build: Callable[[Kind, Mapping[str, Any]], Metric]
) -> Measure:
    """Read one entry of `metrics`, parting the keys of `Display` from the metric's parameters."""
    if not isinstance(table, dict | bool):
        raise InputError("should be a metric's name, a table, or false to leave it out")
    if name in ("failed_replicates", "failed_fits"):
        raise InputError("this count is always reported; choose another name")
    written: dict[str, Any] = {"name": name}
    if isinstance(table, dict):
        written |= table
    display = {key: value for key, value in written.items() if key in Display.model_fields}
    parameters = {key: value for key, value in written.items() if key not in display}
    return Measure(build("metric", parameters), Display.configure(display), written)
