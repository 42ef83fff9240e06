"""The quantity `average`, under the path that its entry point names."""

from mse.interfaces.quantities import Average

__all__ = ["Average"]
