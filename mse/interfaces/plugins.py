"""What the five kinds of plugin have in common."""

import inspect
import re
from typing import Any, ClassVar, Literal

from mse.interfaces.settings import Settings

Kind = Literal["rule", "estimator", "operating model", "quantity", "metric"]


class Plugin(Settings):
    """A plugin's fields are its settings in a study. It holds nothing that changes in a run.

    Its `name` is that of the class, in snake case, unless it sets its own.
    """

    kind: ClassVar[Kind]
    name: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in cls.__dict__:
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()

    def plugin_name(self) -> str:
        return self.name

    def plugin_code(self) -> Any:
        """The function or class that the author wrote."""
        return type(self)

    @classmethod
    def parameters(cls) -> dict[str, Any]:
        """Each setting with its default, which is `...` if it must be given."""
        return {
            field.alias or name: (
                ... if field.is_required() else field.get_default(call_default_factory=True)
            )
            for name, field in cls.model_fields.items()
        }


def summary_of(definition: object) -> str:
    """The first paragraph of a plugin's own docstring."""
    return " ".join(inspect.cleandoc(definition.__doc__ or "").split("\n\n")[0].split())
