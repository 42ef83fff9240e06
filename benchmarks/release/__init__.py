"""This checkout beside the last release, in one run."""
