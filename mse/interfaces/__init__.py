"""The three abstract classes, and the values that they exchange."""
