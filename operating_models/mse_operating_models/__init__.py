"""The built-in operating models, and the quantities of a structured stock."""
