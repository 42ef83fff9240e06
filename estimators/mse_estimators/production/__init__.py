"""A surplus-production model as the estimator (docs/production.md)."""
