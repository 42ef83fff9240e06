"""Translating other programs' assessments, and writing a stock as a study."""
