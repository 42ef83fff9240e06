"""Refuses a rule that would read a view, or a forecast, that its estimator cannot give."""

from mse.common.errors import SettingError
from mse.interfaces.estimation import EstimationMethod
from mse.interfaces.forecast import ForecastView
from mse.interfaces.rules import FORECAST, VIEW
from mse.loop.trial import Strategy
from mse.study.quantities import AvailableQuantities


def _why_no_view(estimator: EstimationMethod) -> str | None:
    """Say why a rule may not read the estimator's view, or return None if it may."""
    if estimator.withholds(VIEW):
        return (
            f"the estimator {estimator.plugin_name()!r} withholds its view here, since its errors "
            "are on the quantities alone"
        )
    return None


def why_no_forecast(estimator: EstimationMethod, seen: AvailableQuantities) -> str | None:
    """Say why the estimator's view cannot forecast, or return None if it can."""
    if not seen.has_view(ForecastView):
        return (
            f"the view that the estimator {estimator.plugin_name()!r} gives of this model does not "
            "say what fishing will do"
        )
    return _why_no_view(estimator)


def check_view_readers(strategy: Strategy, seen: AvailableQuantities) -> None:
    """Refuse each of a strategy's rules that reads `view` or `forecast`, and cannot have it."""
    estimator = strategy.estimator
    obstacles = {VIEW: _why_no_view(estimator), FORECAST: why_no_forecast(estimator, seen)}
    for rule_keys, rule in strategy.rules.items():
        for name, obstacle in obstacles.items():
            if obstacle and name in strategy.not_quantities and name in rule.needs():
                cause = f"the rule {rule.plugin_name()!r} reads the {name}, but {obstacle}"
                raise SettingError(rule_keys, cause)
