"""Print the tables of docs/methods/tanner-study.md from the metrics that are stored beside it."""

from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parent.parent
TABLE_6 = {
    "p_mmb_below_msst": "MMB < MSST",
    "p_catch_above_ofl": "Catch > OFL",
    "p_catch_above_abc": "Catch > ABC",
    "p_mmb_below_bmsy": "MMB < B35",
    "mean_mmb": "MMB (kt)",
    "mean_mmb_over_bmsy": "MMB ÷ B35",
}
TABLE_7 = {
    "p_closure": "Closed",
    "mean_tac": "TAC (kt)",
    "aav": "AAV",
    "p_tac_above_5mlb": "TAC > 5",
    "p_tac_above_10mlb": "> 10",
    "p_tac_above_20mlb": "> 20 million lb",
    "p_mmb_below_ave": "MMB < average",
}
DECIMALS = {"mean_mmb": 1, "mean_mmb_over_bmsy": 2, "mean_tac": 2}


def ours(estimator: str) -> pd.DataFrame:
    table = pd.read_csv(ROOT / "docs/methods/tanner-study" / f"{estimator}.csv")
    table["value"] = table["value"].where(table["unit"] != "t", table["value"] / 1000)
    return table.pivot(index="strategy", columns="metric", values="value")


def paper() -> pd.DataFrame:
    files = ("table6_conservation.csv", "table7_economic.csv")
    tables = [pd.read_csv(ROOT / "tests" / "data" / name, index_col="rule") for name in files]
    names = {"mmb_kt": "mean_mmb", "mmb_over_bmsy": "mean_mmb_over_bmsy", "tac_kt": "mean_tac"}
    return pd.concat(tables, axis=1).rename(columns=names)


def markdown(rows: list[list[str]]) -> str:
    rows = [rows[0], ["---"] + ["---:"] * (len(rows[0]) - 1), *rows[1:]]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def beside_the_paper(columns: dict[str, str]) -> str:
    simulated, published = ours("assessment"), paper()
    rows = [["Rule", *columns.values()]]
    for rule in published.index:
        cells = [
            "{1:.{0}f} ({2:.{0}f})".format(
                DECIMALS.get(name, 3), simulated.loc[rule, name], published.loc[rule, name]
            )
            for name in columns
        ]
        rows.append([rule, *cells])
    return markdown(rows)


def against_the_refit() -> str:
    refit, rows = ours("assessment"), [["Metric", "`perfect`", "Calibrated `shortcut`"]]
    for name, heading in (TABLE_6 | TABLE_7).items():
        cells = []
        for other in (ours("perfect"), ours("calibrated")):
            relative = name in DECIMALS
            gap = other[name] / refit[name] - 1 if relative else other[name] - refit[name]
            form = "{:+.1%} to {:+.1%}" if relative else "{:+.3f} to {:+.3f}"
            cells.append(form.format(gap.min(), gap.max()).replace("-0.000", "+0.000"))
        rows.append([f"TAC {heading}" if heading.startswith(">") else heading, *cells])
    return markdown(rows)


if __name__ == "__main__":
    print(beside_the_paper(TABLE_6), beside_the_paper(TABLE_7), against_the_refit(), sep="\n")
