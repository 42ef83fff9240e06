"""The true values of a trial's historical years."""

from mse.common.errors import InputError
from mse.interfaces.quantities import Status
from mse.loop.guards import raise_if_out_of_memory
from mse.loop.trial import Trial


def history_of(trial: Trial) -> dict[str, dict[int, float]]:
    """The model's records, and the true quantities of the same years, by name and year."""
    model = trial.model
    history = {name: dict(series) for name, series in model.history().records.items()}
    truth = model.truth(model.start(1), trial.years.start)
    names = [
        name
        for name, (variable, _) in trial.true_quantities.items()
        if variable.describes == "last_year"
    ]
    for year in history.get("retained_catch", ()):
        try:
            status = Status(truth.as_of(year + 1), trial.true_quantities, 1, {})
        except InputError:
            continue
        for name in names:
            try:
                history.setdefault(name, {})[year] = float(status[name][0])
            except Exception as error:
                # A quantity need not be defined for the past; it is then left out.
                raise_if_out_of_memory(error)
    return history
