"""A metric says what to measure in each replicate and year; its summary is worked out for it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Literal, get_args, overload

from mse.errors import InputError, SettingError, unknown
from mse.functions import Call, FunctionPlugin, PluginFunction
from mse.plugins import Kind, summary_of
from mse.settings import Settings, YearSpan
from mse.variables import Variable

Summary = Literal["mean", "median", "whole"]
_DEFAULT_METRICS = ("mean_tac", "mean_catch", "aav", "p_closure")


class Metric(FunctionPlugin):
    kind: ClassVar[Kind] = "metric"

    unit: str | None
    heading: str
    summary: Summary
    codes: tuple[str, ...]

    def needs(self) -> tuple[str, ...]:
        return self.call.needs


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
) -> PluginFunction: ...
@overload
def metric(
    *,
    name: str | None = None,
    unit: str | None = "1",
    heading: str | None = None,
    summary: Summary = "mean",
    codes: tuple[str, ...] = (),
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
) -> Any:
    """Make a metric of a function of stored variables, each given as (replicate, year).

    It returns values by replicate, or by replicate and year; mask any that should not count.
    They are pooled by the `summary`. Tables show the unit "probability" or "fraction" as a
    percentage; None takes the unit of the first argument. A heading may hold `{parameter}`.
    With `summary="whole"` it gets all the replicates at once, and returns one number. Tables show
    the values 0, 1, ... as the words in `codes`.
    """
    if summary not in get_args(Summary):
        raise InputError(unknown("summary", summary, get_args(Summary)))
    options: dict[str, Any] = {"unit": unit, "heading": heading, "summary": summary, "codes": codes}
    if function is None:
        return partial(metric, name=name, **options)
    return PluginFunction("metric", function, name, partial(_build, **options))


class Display(Settings):
    """The keys that any metric's table may have, beside the metric's own parameters."""

    heading: str | None = None
    show: bool = True
    years: YearSpan | None = None


@dataclass(frozen=True)
class Measure:
    """A metric as one study uses it."""

    metric: Metric
    display: Display
    written: Mapping[str, Any]

    def check(self, variables: Mapping[str, Variable]) -> None:
        for name in self.metric.needs():
            if name != "year" and (name not in variables or variables[name].axes):
                valid = [key for key, about in variables.items() if not about.axes]
                raise InputError(f"it reads an {unknown('variable', name, [*valid, 'year'])}")

    def heading(self) -> str:
        call, heading = self.metric.call, self.display.heading or self.metric.heading
        for key, value in {**call.parameters, **call.inputs, **self.written}.items():
            heading = heading.replace(f"{{{key}}}", str(value))
        if self.display.years and not self.display.heading:
            heading += ", {}-{}".format(*self.display.years)
        return heading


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
