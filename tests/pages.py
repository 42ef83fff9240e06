"""Opens a run's page in a browser, and reads its tables and numbers."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pandas as pd


@contextlib.contextmanager
def opened(browser, place, address="", **options):
    """The page of a run folder, or a saved one. Any error, dialog or request fails the test."""
    page, faults = browser.new_page(offline=True, **options), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda sent: sent.is_navigation_request() or faults.append(sent.url))
    file = Path(place, "report.html") if Path(place).is_dir() else Path(place)
    page.goto(file.resolve().as_uri() + address)
    yield page
    page.close()
    assert not faults


def cells(page, section):
    """The first table of a section, as text."""
    script = "table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent))"
    header, *rows = page.eval_on_selector(f"#{section} table", script)
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def assert_shown(text, *values):
    """The text's first numbers are these, to the digits that it prints."""
    parts = re.findall(r"<?[-+]?\d+\.?\d*", text.replace(",", "").replace("\u2212", "-"))
    assert len(parts) >= len(values) or (np.isnan(values[0]) and "n/a" in text), text
    for part, exact in zip(parts, values, strict=False):
        if part.startswith("<"):
            assert 0 < exact < 0.05, (text, exact)
        else:
            last_digit = 10 ** -len(part.partition(".")[2])
            assert abs(float(part) - exact) <= 0.5 * last_digit + 1e-6 * abs(exact), (text, exact)


def assert_no_labels_cross(page):
    script = """all => all.map(own => own.getBoundingClientRect())
        .map(box => [box.left, box.top, box.right, box.bottom])"""
    boxes = np.array(page.eval_on_selector_all("svg text", script))
    boxes = boxes[boxes[:, 2] > boxes[:, 0]]
    crosses = (boxes[:, None, :2] + 1 < boxes[None, :, 2:]).all(axis=2)
    assert len(boxes) > 20
    assert (crosses & crosses.T).sum() == len(boxes)
