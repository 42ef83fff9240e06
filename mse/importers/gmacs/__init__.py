"""GMACS's files: readers, and their translation to a stock (docs/gmacs.md)."""
