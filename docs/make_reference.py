"""Write reference/built-ins.md from the catalogue of plugins: python docs/make_reference.py

No docstring plugin can make this page, since entry points and example files decide what is on it.
"""

from pathlib import Path
from typing import Any

import mse

OPENING = """\
# Built-in examples and plugins

Look here for a name to use in a study. `mse list` prints these, and explains any one in full:

```sh
mse list hockey_stick
```

`python docs/make_reference.py` writes this page from the code."""
KINDS = {
    "example": "Examples",
    "rule": "Rules",
    "estimator": "Estimators",
    "operating model": "Operating models",
    "quantity": "Quantities",
    "metric": "Metrics",
}


def settings(defaults: dict[str, Any]) -> str:
    """List the settings, with those defaults that are plain values."""
    return ", ".join(
        f"`{key} = {value!r}`" if isinstance(value, str | int | float) else f"`{key}`"
        for key, value in defaults.items()
    )


def page() -> str:
    lines = [OPENING]
    catalogue = mse.catalogue()
    for kind, title in KINDS.items():
        lines.append(f"\n## {title}\n\n| Name | Meaning | Settings |\n| --- | --- | --- |")
        for row in catalogue[catalogue["kind"] == kind].to_dict("records"):
            cells = (f"`{row['name']}`", row["summary"], settings(row["parameters"]))
            lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    (Path(__file__).parent / "reference/built-ins.md").write_text(page(), encoding="utf-8")
