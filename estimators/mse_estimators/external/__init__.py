"""Any program as the estimator (docs/external.md)."""
