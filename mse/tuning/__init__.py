"""Searching a strategy's parameters for the best objective within limits (docs/tuning.md)."""
