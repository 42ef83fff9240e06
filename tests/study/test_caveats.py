"""A study's caveats go wherever its stock goes, and are shown with its results."""

from pathlib import Path

import pytest

import mse
from mse.study.document import load

SHORT_SEARCH = ("--set=replicates=2", "--set=years=14", "--set=tune.confirm.replicates=2")


@pytest.mark.filterwarnings("ignore:these metrics are NaN")
def test_caveats_add_up_and_reach_the_table_and_the_report(cli):
    Path("base.toml").write_text(
        'extends = "tanner"\ncaveats = ["Growth is <known>."]\nnote = "Mine."'
    )
    Path("child.toml").write_text(
        'extends = "base.toml"\ncaveats = ["M too.", "Growth is <known>."]'
    )
    assert load("child.toml").values["caveats"] == ["Growth is <known>.", "M too."]
    command = ("run", "child.toml", "--replicates", 2, "--years", 2, "--jobs", 1, "--out", "out")
    command += ("--estimator", "perfect", "--strategies", "HCR1")
    printed = cli(*command).out
    assert "Caveats:\n- Growth is <known>.\n- M too." in printed
    assert "Mine." not in printed
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<li>Growth is &lt;known&gt;.</li>" in page
    assert page.index("the study lists 2 caveats") < page.index("What each option does")

    # They decide no number, so the run goes on in its folder.
    Path("child.toml").write_text('extends = "base.toml"\ncaveats = ["Another."]')
    again = cli(*command)
    assert (again.status, "- Another." in again.out) == (0, True)
    assert "<li>Another.</li>" in Path("out/report.html").read_text(encoding="utf-8")


def test_caveats_are_a_list():
    with pytest.raises(mse.InputError, match="caveats"):
        mse.run({"extends": "tanner", "caveats": "One."})


def test_an_earlier_import_keeps_its_caveats_under_extends():
    caveat = "Indices are simulated at the start of their season; their timing is not used."
    Path("old.toml").write_text(f'title = "crab, from GMACS"\nnote = "{caveat}\\nMine."')
    for study, note in (("old.toml", "Mine."), ({"extends": "old.toml"}, None)):
        values = load(study).values
        assert "import the run again" in values["caveats"][0]
        assert (values["caveats"][1:], values.get("note")) == ([caveat], note)
    Path("new.toml").write_text('title = "crab, from GMACS"\ncaveats = []')
    assert load("new.toml").values["caveats"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "example", "options"),
    [
        ("refpoints", "snow-targets", ()),
        ("assess", "snow-tables", ("--no-diagnostics", "--jobs", 1)),
        ("tune", "tanner-tune", ("--jobs", 1, *SHORT_SEARCH)),
    ],
)
def test_other_commands_show_the_caveats(cli, command, example, options):
    Path("mine.toml").write_text(f'extends = "{example}"\ncaveats = ["Mind the gap."]')
    output = cli(command, "mine.toml", "--out", "out", *options)
    assert "Mind the gap." in output.out, output.err
    assert 'class="caution">Mind the gap.' in Path("out/report.html").read_text(encoding="utf-8")
    if command == "assess":
        assert load("out/study.toml").values["caveats"] == ["Mind the gap."]
