"""The jobs besides a run, each with its config, findings, words and figures."""
