"""Any program as the estimator (docs/how-to/external.md)."""
