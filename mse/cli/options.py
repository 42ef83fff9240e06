"""The arguments and options that commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from mse.api.options import study_changes

_FILE_OR_EXAMPLE = "A TOML file, or an example's name."

StudyArgument = Annotated[str, typer.Argument(metavar="STUDY", help=_FILE_OR_EXAMPLE)]
ConfigArgument = Annotated[str, typer.Argument(metavar="CONFIG", help=_FILE_OR_EXAMPLE)]
RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
Strategies = Annotated[str | None, typer.Option(metavar="A,B", help="Only these strategies.")]
Scenarios = Annotated[str | None, typer.Option(metavar="A,B", help="Only these scenarios.")]
Replicates = Annotated[
    int | None, typer.Option(metavar="N", help="In place of the study's number.")
]
Years = Annotated[int | None, typer.Option(metavar="N", help="Years to project.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the study's seed.")]
Estimator = Annotated[str | None, typer.Option(metavar="NAME", help="For every strategy.")]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", help="Worker processes. [default: all cores]")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change any key of the study."),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="[default: runs/NAME]")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
Decimal = Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark: . or ,")]
Replace = Annotated[
    bool, typer.Option("--overwrite", help="Replace files that were edited, or are from elsewhere.")
]


def parse_settings(assignments: list[str] | None) -> dict[str, Any]:
    """Turn the KEY.PATH=VALUE of each `--set` into the `settings` of a Python function."""
    from mse.study.overrides import parse_setting

    return dict(map(parse_setting, assignments or ()))


def parse_changes(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the changes to the study among a command's arguments, which `locals()` holds."""
    settings = parse_settings(arguments["set_"])
    return study_changes({**arguments, "settings": settings})
