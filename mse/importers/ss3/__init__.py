"""Stock Synthesis 3.30's output: readers, and their translation to a stock."""
