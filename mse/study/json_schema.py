"""A JSON Schema of study files, with which an editor completes and checks their keys.

A study file may be only a part of a study, since it can extend another. So no key is required. The
schema never refuses what the program accepts; it leaves to `mse check` what it cannot know.
"""

import inspect
import json
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from mse.common.errors import InputError
from mse.interfaces.docstrings import meanings_in
from mse.interfaces.functions import PluginFunction
from mse.interfaces.plugins import Kind, summary_of
from mse.interfaces.settings import Settings
from mse.management.management import Management
from mse.performance.metric import Display
from mse.study.registry import ENTRY_POINT_GROUPS, Definition, Registry, source_of
from mse.study.schema import ScenarioTable, StrategyTable, StudyTable

Schema = dict[str, Any]
_ANYTHING: Schema = {}
_NOT_A_TABLE = {"not": {"type": "object"}}


class _ForStudyFiles(GenerateJsonSchema):
    """Pydantic's schema, loosened wherever our own validators read more than the plain type."""

    ignored_warning_kinds = {"skipped-choice", "non-serializable-default", "skipped-discriminator"}

    def field_is_required(self, field: Any, total: bool) -> bool:
        return False

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> JsonSchemaValue:
        return dict(_ANYTHING)

    def dataclass_schema(self, schema: Any) -> JsonSchemaValue:
        """A dataclass holds what a validator has read. Its fields are not keys of a study."""
        return dict(_ANYTHING)

    def float_schema(self, schema: Any) -> JsonSchemaValue:
        """A number may be text (a mass such as "2 kt", or a formula), or a list by age."""
        return super().float_schema(schema) | {"type": ["number", "string", "array"]}

    def dict_schema(self, schema: Any) -> JsonSchemaValue:
        """An inherited entry is taken out by setting it to false."""
        found = super().dict_schema(schema)
        if isinstance(entry := found.get("additionalProperties"), dict):
            found["additionalProperties"] = {"anyOf": [entry, {"const": False}]}
        return found

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        """A validator may take a shorthand, such as a bare name, in place of a table."""
        inner = self.generate_inner(schema["schema"])
        is_of_settings = '"$ref"' in json.dumps(inner)
        return {"anyOf": [inner, _NOT_A_TABLE if is_of_settings else _ANYTHING]}

    function_wrap_schema = function_before_schema

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        """Return a class's keys. It has no type, since many classes have a shorthand too."""
        settings, fields = schema["cls"], schema["schema"]
        while fields["type"] != "model-fields":  # pass the validators around them
            fields = fields["schema"]
        keys = {"properties": self.generate_inner(fields)["properties"]}
        # A key that is documented, but is no field, is spelt out before the fields are read.
        for name in meanings_in(settings):
            if name not in settings.model_fields and not hasattr(settings, name):
                keys["properties"][name] = {}
        # A validator that wraps a whole class reads other keys too, such as `file`.
        validators = settings.__pydantic_decorators__.model_validators.values()
        has_other_keys = any(validator.info.mode == "wrap" for validator in validators)
        about = {"description": summary_of(settings), "additionalProperties": has_other_keys}
        return _described(keys, settings) | about


def _described(schema: Schema, owner: Any) -> Schema:
    """Give each key the meaning that its class's or function's docstring has for it."""
    fields = getattr(owner, "model_fields", {})
    for name, meaning in meanings_in(owner).items():
        key = (fields[name].alias if name in fields else None) or name
        if key in schema.get("properties", {}):
            schema["properties"][key]["description"] = meaning
    return schema


def study_schema(registry: Registry, workflows: Mapping[str, Sequence[type[Settings]]]) -> Schema:
    """Return the schema, with the registry's plugins, and each workflow's forms of table."""
    plugins = {kind: _usable(registry, kind) for kind in ENTRY_POINT_GROUPS}
    classes: list[type[Settings]] = [StudyTable, ScenarioTable, StrategyTable, Management, Display]
    classes += [form for forms in workflows.values() for form in forms]
    classes += [one for named in plugins.values() for one in named.values() if inspect.isclass(one)]
    references, schema = models_json_schema(
        [(settings, "validation") for settings in classes], schema_generator=_ForStudyFiles
    )
    definitions = schema["$defs"]

    def reference(settings: type[Settings]) -> Schema:
        return references[settings, "validation"]

    def keys_of(settings: type[Settings]) -> Schema:
        definition = definitions[reference(settings)["$ref"].rpartition("/")[2]]
        return definition["properties"]  # type: ignore[no-any-return]

    for kind, named in plugins.items():
        shared = keys_of(Display) if kind == "metric" else {}
        tables = {
            name: shared | (_of_function(one) if isinstance(one, PluginFunction) else keys_of(one))
            for name, one in named.items()
        }
        definitions[kind.replace(" ", "_")] = _choice_among(named, tables)
    study = keys_of(StudyTable)
    for keys, key, definition in (
        (study, "model", "operating_model"),
        (study, "estimator", "estimator"),
        (keys_of(StrategyTable), "rule", "rule"),
        (keys_of(StrategyTable), "estimator", "estimator"),
        (keys_of(ScenarioTable), "model", "operating_model"),
    ):
        _retype(keys, key, {"$ref": f"#/$defs/{definition}"})
    _retype(study, "management", reference(Management))
    _retype(
        study, "strategies", {"type": "object", "additionalProperties": reference(StrategyTable)}
    )
    _retype(
        study,
        "quantities",
        {"type": "object", "additionalProperties": {"$ref": "#/$defs/quantity"}},
    )
    metric = {"anyOf": [{"$ref": "#/$defs/metric"}, {"type": "boolean"}]}
    names = {
        name: metric | {"description": summary_of(one)} for name, one in plugins["metric"].items()
    }
    _retype(
        study,
        "metrics",
        {"type": ["object", "array"], "properties": names, "additionalProperties": metric},
    )
    for key, forms in workflows.items():
        _retype(study, key, {"anyOf": [reference(form) for form in forms]})
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A study of fishery-mse",
        "type": "object",
        "properties": study,
        "additionalProperties": False,
        "$defs": definitions,
    }


def _retype(keys: Schema, key: str, schema: Schema) -> None:
    """Replace what a key may hold, and keep its description."""
    keys[key] = schema | {"description": keys[key].get("description", "")}


def _usable(registry: Registry, kind: Kind) -> dict[str, Definition]:
    """Return the plugins of a kind by name, without any that cannot be loaded."""
    found = {}
    for name in registry.names(kind):
        try:
            found[name] = registry.find(kind, name)
        except InputError:
            continue  # `mse list` says why
    return found


def _of_function(plugin: PluginFunction) -> Schema:
    """Return a function's keys. Any may be a number, a mass or a name, so they have no type."""
    keys: Schema = {name: {} for name in {**plugin.inputs(), **plugin.parameters()}}
    for name, default in plugin.parameters().items():
        if isinstance(default, str | int | float):
            keys[name]["default"] = default
    return _described({"properties": keys}, source_of(plugin))["properties"]  # type: ignore[no-any-return]


def _choice_among(plugins: Mapping[str, Definition], tables: Mapping[str, Schema]) -> Schema:
    """Return the schema of a plugin: its name, or a table whose `name` decides its other keys.

    A name that is not listed may be in a plugin file. A table with no name may inherit one.
    """
    known = [{"const": name, "description": summary_of(one)} for name, one in plugins.items()]
    name = {"anyOf": [*known, {"type": "string"}]}
    cases = [
        {
            "if": {"properties": {"name": {"const": key}}, "required": ["name"]},
            "then": {"properties": {"name": {}, **keys}, "additionalProperties": False},
        }
        for key, keys in tables.items()
    ]
    return {"anyOf": [name, {"type": "object", "properties": {"name": name}, "allOf": cases}]}
