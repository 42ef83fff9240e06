"""The one reader for tables that users supply."""

from mse.tables.table import Table, read_table

__all__ = ["Table", "read_table"]
