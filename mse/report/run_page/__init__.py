"""A run's report.html. Python gathers its numbers, and the files in script/ word and draw them."""
