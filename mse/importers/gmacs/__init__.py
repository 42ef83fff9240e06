"""GMACS's files: readers, and their translation to a stock (docs/how-to/gmacs.md)."""
