"""The tutorials run as they are written, and the manual names every key."""

import importlib
import re
import runpy

from manual import DOCS, PAGES

import mse


def test_every_plugin_and_public_name_is_documented():
    text = "".join(
        page.read_text(encoding="utf-8") for page in PAGES if page.name != "built-ins.md"
    )
    for name in (*mse.catalogue().name, *mse.__all__):
        assert re.search(rf"`(@?mse\.)?{re.escape(name)}\b", text), name


def test_the_reference_is_as_the_code_is():
    page = runpy.run_path(str(DOCS / "make_reference.py"))["page"]()
    assert page == (DOCS / "reference/built-ins.md").read_text(encoding="utf-8"), (
        "run docs/make_reference.py"
    )


def test_links_lead_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), (page.name, link)


def test_the_page_of_study_keys_has_every_table():
    mse.schema()  # this and the next import every table
    importlib.import_module("mse.workflows.refpoints.cohort_msy")
    page = (DOCS / "reference/study-keys.md").read_text(encoding="utf-8")
    # A plugin's own settings, and the tables within them, are explained by `mse list NAME`.
    of_plugins = ("mse_hcrs", "mse_estimators", "mse.interfaces", "mse_operating_models.selection")
    tables, waiting = set(), [mse.Settings]
    while waiting:
        table = waiting.pop()
        waiting += table.__subclasses__()
        is_ours = table.__module__.startswith("mse") and not table.__name__.startswith("_")
        if is_ours and "Attributes:" in (table.__doc__ or ""):
            tables.add(f"{table.__module__}.{table.__name__}")
    wanted = {name for name in tables if not name.startswith(of_plugins)}
    assert wanted == set(re.findall(r"^::: (.*)", page, re.MULTILINE))
