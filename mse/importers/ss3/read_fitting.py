"""Reads how an SS3 run was fitted: the weights of its data, and whether it estimated M."""

from mse.importers.ss3.contents import Fitting
from mse.importers.ss3.tables import OutputFile

_LAMBDAS = {"Surv_lambda:": "index", "Length_lambda:": "length", "Age_lambda:": "age"}
# A parameter's row has its number, label and value, and then a count if it is estimated.
_ESTIMATED_MORTALITY = r"\n[ \t]*\d+[ \t]+NatM\S*[ \t]+\S+[ \t]+\d+[ \t]"


def read_fitting(report: OutputFile, fleet_count: int) -> Fitting:
    lambdas = {}
    likelihood = report.find("LIKELIHOOD")
    for line in likelihood.lines() if likelihood else ():
        if kind := _LAMBDAS.get(line.words[0]):
            # The first column is for all fleets together.
            for fleet in range(1, fleet_count + 1):
                lambdas[kind, fleet] = line.number(fleet + 1, f"the lambda of fleet {fleet}")
    estimates_mortality = report.table("PARAMETERS").search(_ESTIMATED_MORTALITY) is not None
    return Fitting(lambdas, estimates_mortality)
