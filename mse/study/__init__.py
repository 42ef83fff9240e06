"""The study file: reading it, checking it, and building its trials."""
