"""Reads an ICES stock and its fit, and turns them into a study's stock (docs/how-to/ices.md)."""
