"""The workflow of `mse refpoints`: reference points of a stock or cohorts.

See docs/how-to/refpoints.md.
"""
