"""Imports of assessments by age: from Stock Synthesis, and from ICES."""
