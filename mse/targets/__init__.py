"""`mse refpoints`: its config, and what it finds for a stock or for cohorts (docs/refpoints.md)."""
