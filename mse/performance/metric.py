"""A metric says what to measure in each replicate and year; its summary is worked out for it."""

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

Summary = Literal["mean", "median", "whole"]
Better = Literal["higher", "lower"]
# Of arguments that read stored variables.
Tonnes = Annotated[Array, Unit("t")]
LikeOf = Annotated[Array, Unit(like="of")]
_DEFAULT_METRICS = ("mean_tac", "mean_catch", "aav", "p_closure")


class Metric(FunctionPlugin):
    kind: ClassVar[Kind] = "metric"

    unit: str | None
    heading: str
    summary: Summary
    codes: tuple[str, ...]
    better: Better | None
    from_start: bool

    def needs(self) -> tuple[str, ...]:
        return self.call.needs

    @property
    def meaning(self) -> str:
        return summary_of(self.call.function)


def _build(call: Call, heading: str | None, **fields: Any) -> Metric:
    heading = heading or summary_of(call.function).rstrip(".") or call.name
    return Metric.model_construct(call=call, heading=heading, **fields)


@overload
def metric(
    function: Callable[..., Any],
    /,
    *,
    name: str | None = None,
    unit: str | None = "1",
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
    unit: str | None = "1",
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
    unit: str | None = "1",
    heading: str | None = None,
    summary: Summary = "mean",
    codes: tuple[str, ...] = (),
    better: Better | None = None,
    from_start: bool = False,
) -> Any:
    """Make a metric of a function of stored variables, each given as (replicate, year).

    It returns values by replicate, or by replicate and year; mask any that should not count.
    They are pooled by the `summary`. Tables show the unit "probability" or "fraction" as a
    percentage; None takes the unit of the first argument. A heading may hold `{parameter}`,
    and `{argument|word}` for the label of the variable that it reads, or the word if it has none.
    With `summary="whole"` it gets all the replicates at once, and returns one number. Tables show
    the values 0, 1, ... as the words in `codes`. Worst cases need to know which is `better`.
    One that is `from_start` gets every year up to its window's last, whatever the burn-in.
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


def _reference(given: object) -> object:
    if isinstance(given, Mapping):
        return {name: to_tonnes(value) for name, value in given.items()}
    if given not in ("fixed", "updating"):
        raise InputError(unknown("choice", given, ("fixed", "updating")))
    return given


class Display(Settings):
    """The keys that any metric's table may have, beside the metric's own parameters."""

    heading: str | None = None
    show: bool = True
    by_year: bool = False
    years: YearSpan | None = None
    first_years: Annotated[int, Field(ge=1)] | None = None
    last_years: Annotated[int, Field(ge=1)] | None = None
    reference: Annotated[Any, AfterValidator(_reference)] = None
    reference_by_draw: bool = False  # a replicate's own stored value comes before `reference`
    better: Better | None = None
    at_most: Annotated[float, BeforeValidator(to_tonnes)] | None = None
    at_least: Annotated[float, BeforeValidator(to_tonnes)] | None = None

    @model_validator(mode="after")
    def _has_one_window(self) -> Self:
        if sum(map(bool, (self.years, self.first_years, self.last_years))) > 1:
            raise InputError("give only one of years, first_years and last_years")
        return self


@dataclass(frozen=True)
class Measure:
    """A metric as one study uses it."""

    metric: Metric
    display: Display
    written: Mapping[str, Any]
    labels: Mapping[str, str] = field(default_factory=dict)  # of the run's variables

    def labelled(self, labels: Mapping[str, str]) -> "Measure":
        return replace(self, labels=labels)

    @property
    def fixed(self) -> Mapping[str, float]:
        """The reference points that stand in for stored variables."""
        return self.display.reference if isinstance(self.display.reference, dict) else {}

    @property
    def sign(self) -> int:
        """1 if higher is better, -1 if lower is, and 0 if neither."""
        return {"higher": 1, "lower": -1, None: 0}[self.display.better or self.metric.better]

    @property
    def has_limit(self) -> bool:
        return (self.display.at_least, self.display.at_most) != (None, None)

    def rewritten(self, **changes: Any) -> "Measure":
        """As if the study had written these keys of `Display`; None drops one."""
        written = {**self.written, **changes}
        written = {key: value for key, value in written.items() if value is not None}
        shown = {key: value for key, value in written.items() if key in Display.model_fields}
        return replace(self, display=Display.configure(shown), written=written)

    def over(self, years: tuple[int, int] | None) -> "Measure":
        return replace(self, display=self.display.model_copy(update={"years": years}))

    def passes(self, value: float) -> float:
        low, high = self.display.at_least, self.display.at_most
        within = (low is None or value >= low) and (high is None or value <= high)
        return math.nan if math.isnan(value) else float(within)

    def check(self, variables: Mapping[str, Variable]) -> None:
        for name in self.fixed.keys() - set(self.metric.needs()):
            raise SettingError(["reference"], unknown("input", name, self.metric.needs()))
        if self.metric.unit == "probability":
            for key in ("at_most", "at_least"):
                if (getattr(self.display, key) or 0) > 1:
                    raise SettingError([key], "is a probability, so write 0.05 for 5%")
        for name in self.metric.needs():
            if name != "year" and (name not in variables or variables[name].axes):
                valid = [key for key, about in variables.items() if not about.axes]
                raise InputError(f"it reads an {unknown('variable', name, [*valid, 'year'])}")
        units = {name: about.unit for name, about in variables.items()} | {"year": "year"}
        self.metric.call.check_units(units)
        unit = self.metric.unit or units.get(next(iter(self.metric.needs()), ""), "1")
        for key in ("at_most", "at_least"):
            if isinstance(self.written.get(key), str) and unit != "t":
                raise SettingError([key], f"is a mass, but the metric is in {unit}")

    def heading(self) -> str:
        call, heading = self.metric.call, self.display.heading or self.metric.heading
        heading = re.sub(r"\{(\w+)\|([^{}]*)\}", self._label_or_word, heading)
        for key, value in {**call.parameters, **call.inputs, **self.written}.items():
            heading = heading.replace(f"{{{key}}}", str(value))
        if self.display.years and not self.display.heading:
            heading += (" by {1}" if self.metric.from_start else ", {0}-{1}").format(
                *self.display.years
            )
        if not self.display.heading and self.display.reference:
            heading += ", fixed" if self.fixed else ", updating"
        return heading

    def _label_or_word(self, placeholder: re.Match[str]) -> str:
        argument, word = placeholder.groups()
        return self.labels.get(self.metric.call.inputs.get(argument, "")) or word


def read_measures(
    tables: Mapping[str, Any] | None, build: Callable[[Kind, Mapping[str, Any]], Metric]
) -> dict[str, Measure]:
    measures = {}
    for name, table in (
        dict.fromkeys(_DEFAULT_METRICS, True) if tables is None else tables
    ).items():
        if table is False:
            continue
        try:
            if not isinstance(table, dict | bool):
                raise InputError("should be a metric's name, a table, or false to leave it out")
            if name in ("failed_replicates", "failed_fits"):
                raise InputError("this count is always reported; choose another name")
            written = {"name": name, **(table if isinstance(table, dict) else {})}
            shared = {key: written[key] for key in written if key in Display.model_fields}
            own = {key: written[key] for key in written if key not in shared}
            measures[name] = Measure(build("metric", own), Display.configure(shared), written)
        except InputError as error:
            raise (
                error.under(name)
                if isinstance(error, SettingError)
                else SettingError([name], str(error))
            ) from None
    return measures
