"""The workflow of `mse tune`: search a strategy's parameters, within limits (docs/how-to/tuning.md)."""
