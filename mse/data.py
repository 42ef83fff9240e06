"""`mse.data.Series`, which programs import from here. It is the same class as `mse.Series`."""

from mse.interfaces.data import Data, DataSeries, Series

__all__ = ["Data", "DataSeries", "Series"]
