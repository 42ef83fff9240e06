"""What a stock tells the assessment besides its data series (docs/assessment.md)."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mse.errors import InputError, SettingError
from mse.population.structure import Sex
from mse.settings import NonNegative, Positive, Settings
from mse.tables.table import TableFile


class Prior(Settings):
    """How parameters are estimated: with a normal prior, within bounds, freely, or not at all.

    The prior is on the parameter's own scale (log, logit or plain) unless `natural`. Its mean is by
    default the stock's value, times `mean_factor`. With `like`, they take other parameters' values.
    """

    sd: Positive | None = None
    mean: float | None = None
    mean_factor: Positive = 1.0
    natural: bool = False
    bounds: tuple[float, float] | None = None
    free: bool = False
    fixed: bool = False
    like: str | None = None

    @model_validator(mode="after")
    def _says_how(self) -> Self:
        if not (self.sd or self.bounds or self.free or self.fixed or self.like):
            raise InputError("give an sd, bounds, like, free = true, or fixed = true")
        if self.mean is not None and self.sd is None:
            raise SettingError(["mean"], "needs an sd")
        if self.bounds and not self.bounds[0] < self.bounds[1]:
            raise SettingError(["bounds"], "the lower should come first, and be below the upper")
        return self


class Penalty(Settings):
    """weight x the sum of x^2, or with an `sd`, of the negative log normal density of x."""

    of: Annotated[list[str], Field(min_length=1)]
    on: Literal["values", "differences", "second_differences", "from_first", "mean"] = "values"
    natural: bool = False
    sd: Positive | None = None
    weight: NonNegative = 1.0


class _IncrementTable(TableFile):
    cv: Annotated[Positive, Field(le=10)] | None = None


class GrowthData(Settings):
    """Animals measured before and after one molt. Increments are lognormal about their mean."""

    sex: tuple[Sex, ...]
    size: tuple[Positive, ...]
    increment: tuple[Positive, ...]
    cv: tuple[Positive, ...]

    @model_validator(mode="wrap")
    @classmethod
    def _from_table(cls, given: Any, validate: Any) -> Any:
        if not (isinstance(given, Mapping) and "file" in given):
            return validate(given)
        source = _IncrementTable.configure(given)
        table = source.read()
        before, after = (table.numbers(size, unit="mm") for size in ("premolt_mm", "postmolt_mm"))
        sexes = [sex.lower() for sex in table.text("sex")]
        cvs = [source.cv] * len(sexes) if source.cv else table.numbers("cv").tolist()
        for row, sex in enumerate(sexes):
            for column, good, wanted in (
                ("sex", sex in ("male", "female"), "male or female"),
                ("premolt_mm", before[row] > 0, "above 0"),
                ("postmolt_mm", after[row] > before[row], "above the size before the molt"),
                ("cv", 0 < cvs[row] <= 10, "above 0 and at most 10; write 20% as 0.2"),
            ):
                if not good:
                    raise InputError(f"{table.place(row, column)}: should be {wanted}")
        columns = (sexes, before.tolist(), (after - before).tolist(), cvs)
        return validate(dict(zip(cls.model_fields, columns, strict=True)))

    @model_validator(mode="after")
    def _has_whole_rows(self) -> Self:
        if len({len(column) for _, column in self}) > 1:
            raise InputError("sex, size, increment and cv each need one value for each animal")
        return self
