import mse


@mse.rule
def fixed_rate(mmb, rate=0.15):
    return rate * mmb


@mse.metric(unit="t")
def highest_tac(tac):
    return tac.max(axis=1)
