"""Performance metrics: the built-in ones, their summaries, and comparisons of strategies."""
