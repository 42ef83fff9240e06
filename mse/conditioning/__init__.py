"""From an assessment's config to its findings, and from a stock to a study that runs."""
