"""The workflow of `mse tune`: search a strategy's parameters, within limits.

See docs/how-to/tuning.md.
"""
