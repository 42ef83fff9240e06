"""Finds the caveats of a GMACS import that was written before studies had the key `caveats`."""

from typing import Any

_TITLE_ENDS = ", from GMACS"
_CAVEATS_BEGIN = ("GMACS's reference points let ", "Indices are simulated at the start of their")
_OUTDATED = (
    "This stock was imported from GMACS by an earlier version, which left out any added CV and "
    "weights of sample sizes, and observed a fishery's CPUE even when it was closed. Its data may "
    "be too good: import the run again."
)


def with_caveats(table: dict[str, Any]) -> dict[str, Any]:
    """Return a study file's table, with the importer's lines moved from its note to its caveats.

    Any table but that of such an early import is returned as it is.
    """
    title, note = table.get("title"), table.get("note", "")
    is_import = isinstance(title, str) and title.endswith(_TITLE_ENDS)
    is_early_import = is_import and "caveats" not in table and "extends" not in table
    if not is_early_import or not isinstance(note, str):
        return table
    caveats = [line for line in note.splitlines() if line.startswith(_CAVEATS_BEGIN)]
    users_lines = [line for line in note.splitlines() if line not in caveats]
    return table | {"note": "\n".join(users_lines), "caveats": [_OUTDATED, *caveats]}
