"""The study file: reading it, checking it, and wiring its plugins together."""
