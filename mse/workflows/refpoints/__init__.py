"""The workflow of `mse refpoints`: reference points of a stock or cohorts (docs/how-to/refpoints.md)."""
