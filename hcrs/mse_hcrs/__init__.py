"""The built-in harvest control rules."""
