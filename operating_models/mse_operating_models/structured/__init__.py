"""The parts of the structured operating model, which `size_structured.py` puts together."""
