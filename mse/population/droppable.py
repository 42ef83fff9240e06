"""Settings from which a study can drop what it inherited."""

from typing import get_origin

from pydantic import ValidationInfo, field_validator

from mse.interfaces.settings import Settings

_OPTIONAL_TABLES = (
    *("growth_data", "tagging", "curve", "recent", "today", "before_spawning", "process_error"),
    *("female_factor", "sex_factor", "mean_rate", "deviations", "initial_total", "future_rate"),
)


class WithDroppableEntries(Settings):
    """Settings in which a study drops an entry that it inherited by setting it to false."""

    @field_validator("*", mode="before")
    @classmethod
    def _drop_entries(cls, given: object, info: ValidationInfo) -> object:
        """Read an optional table that is false as absent, and drop a table's false entries."""
        if given is False and info.field_name in _OPTIONAL_TABLES:
            return None
        if not isinstance(given, dict):
            return given
        declared_type = cls.model_fields[str(info.field_name)].annotation
        if get_origin(declared_type) is not dict:
            return given
        return {key: value for key, value in given.items() if value is not False}
