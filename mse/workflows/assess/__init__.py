"""The workflow of `mse assess`: fit a stock to real data, and report on it.

See docs/how-to/fitting.md.
"""
