"""The settings that only an assessment reads: priors, penalties and growth data.

They are described in docs/reference/estimators.md.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mse.common.errors import InputError, SettingError
from mse.interfaces.settings import NonNegative, Positive, Settings, Year
from mse.population.structure import Sex
from mse.tables.table import TableFile

Phase = Annotated[int, Field(ge=1, le=100)]


class Prior(Settings):
    """How parameters are estimated: with a normal prior, within bounds, freely, or not at all.

    Attributes:
        sd: The sd of the normal prior, on the parameter's own scale: log for a positive amount,
            logit for a share, and otherwise plain.
        mean: The centre of the prior, as a plain value and not a log. If left out, it is the
            stock's value.
        mean_factor: A factor on that centre.
        natural: Whether the prior is on the plain scale, in place of the log or logit.
        bounds: The [lowest, highest] value that the estimate may take. With no `sd`, the prior is
            flat between them.
        free: Whether it is estimated with a flat prior.
        fixed: Whether it is held at the stock's value.
        like: The name or pattern of other parameters, whose values these take, in order.
        lognormal: Whether the prior is a lognormal density of the value itself, as in GMACS. `mean`
            is then its median.
        phase: The phase in which a fit from cold starts to estimate it.
    """

    sd: Positive | None = None
    mean: float | None = None
    mean_factor: Positive = 1.0
    natural: bool = False
    bounds: tuple[float, float] | None = None
    free: bool = False
    fixed: bool = False
    like: str | None = None
    lognormal: bool = False
    phase: Phase = 1

    @model_validator(mode="after")
    def _says_how(self) -> Self:
        if not (self.sd or self.bounds or self.free or self.fixed or self.like):
            raise InputError("give an sd, bounds, like, free = true, or fixed = true")
        if self.mean is not None and self.sd is None:
            raise SettingError(["mean"], "needs an sd")
        if self.lognormal and (self.natural or self.sd is None):
            raise SettingError(["lognormal"], "needs an sd, and cannot be natural")
        if self.bounds:
            lower, upper = self.bounds
            if not lower < upper:
                cause = "the lower should come first, and be below the upper"
                raise SettingError(["bounds"], cause)
        return self


class Penalty(Settings):
    """A term of the objective that holds the parameters named in `of` near 0, or near each other.

    The term is weight x the sum of x^2, or with an `sd`, weight x the sum of the negative log
    normal density of x.

    Attributes:
        of: What is penalised, as one vector: patterns of parameters, formulas, or yearly series
            such as "recruitment.deviations".
        on: What x is: the vector's "values", "differences", "second_differences", differences
            "from_first", or "mean".
        natural: Whether parameters are taken on the plain scale, in place of the log or logit.
        sd: The sd of x, for a normal density in place of the sum of squares.
        weight: A factor on the term.
        about: A number that is first taken from each x.
        outside: The [low, high] limits within which x costs nothing. Only what lies beyond them
            counts.
    """

    of: Annotated[list[str], Field(min_length=1)]
    on: Literal["values", "differences", "second_differences", "from_first", "mean"] = "values"
    natural: bool = False
    sd: Positive | None = None
    weight: NonNegative = 1.0
    about: float = 0.0
    outside: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.outside and self.outside[0] > self.outside[1]:
            raise SettingError(["outside"], "the lower limit should come first")
        return self


class _IncrementTable(TableFile):
    """A file with a row for each animal's molt. A `cv` given here stands for a column of them.

    Attributes:
        cv: The CV of every animal's increment, in place of a column `cv`.
    """

    cv: Annotated[Positive, Field(le=10)] | None = None

    def growth_data(self) -> dict[str, Any]:
        """Read and check the file, and return its columns as the keys of `GrowthData`."""
        table = self.read()
        before = table.numbers("premolt_mm", unit="mm")
        after = table.numbers("postmolt_mm", unit="mm")
        sexes = [sex.lower() for sex in table.text("sex")]
        cvs = [self.cv] * len(sexes) if self.cv else table.numbers("cv").tolist()

        def refusal(row: int, column: str, wanted: str) -> InputError:
            return InputError(f"{table.place(row, column)}: should be {wanted}")

        for row, sex in enumerate(sexes):
            if sex not in ("male", "female"):
                raise refusal(row, "sex", "male or female")
            if not before[row] > 0:
                raise refusal(row, "premolt_mm", "above 0")
            if not after[row] > before[row]:
                raise refusal(row, "postmolt_mm", "above the size before the molt")
            if not 0 < cvs[row] <= 10:
                raise refusal(row, "cv", "above 0 and at most 10; write 20% as 0.2")
        increments = after - before
        return {"sex": sexes, "size": before.tolist(), "increment": increments.tolist(), "cv": cvs}


class GrowthData(Settings):
    """Animals measured before and after one molt. Increments are lognormal about their mean.

    Attributes:
        sex: Each animal's sex.
        size: Each animal's size before the molt, in mm.
        increment: How much each animal grew, in mm.
        cv: The CV of each increment.
        year: The year whose growth they measure. If left out, it is the last of the history.
        weight: A factor on their term in the fit's objective.
    """

    sex: tuple[Sex, ...]
    size: tuple[Positive, ...]
    increment: tuple[Positive, ...]
    cv: tuple[Positive, ...]
    year: Year | None = None
    weight: NonNegative = 1.0

    @model_validator(mode="wrap")
    @classmethod
    def _from_table(cls, given: Any, validate: Any) -> Any:
        """Take the measurements from a file, if the study names one."""
        if isinstance(given, Mapping) and "file" in given:
            own = {key: given[key] for key in ("year", "weight") if key in given}
            table = {key: value for key, value in given.items() if key not in own}
            given = _IncrementTable.configure(table).growth_data() | own
        return validate(given)

    @model_validator(mode="after")
    def _has_whole_rows(self) -> Self:
        if len({len(self.sex), len(self.size), len(self.increment), len(self.cv)}) > 1:
            raise InputError("sex, size, increment and cv each need one value for each animal")
        return self
