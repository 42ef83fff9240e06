"""The tutorial's notebook runs in a real kernel, and shows a progress bar, a table and figures."""

import nbformat
import pytest
from manual import DOCS
from nbclient import NotebookClient


@pytest.mark.slow
def test_the_notebook_goes_from_a_rule_to_a_table_and_figures():
    notebook = nbformat.read(DOCS / "tutorials/notebook.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "commit it without its outputs"
    NotebookClient(notebook, timeout=300).execute()

    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    bar, table = (one["text/html"] for one in shown if "text/html" in one)
    assert '<progress value="3" max="3"' in bar
    assert all(word in table for word in ("HCR4_1", "light", "heavy", "MMB below B35"))
    assert sum("image/png" in one for one in shown) == 2
