"""A surplus-production model as the estimator (docs/methods/production.md)."""
