"""A GMACS 2.20 assessment itself, as a stock: its data, parameters, priors and penalties.

`control.py` reads the control file, and `translation.py` turns it into a study's `[model]`.
"""
