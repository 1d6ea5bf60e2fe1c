"""The one reader of tables: CSV, TSV and xlsx, as people and spreadsheets save them."""

from moopmu.formats.tables.header import Column
from moopmu.formats.tables.reader import SUFFIXES, Table, read_table
from moopmu.formats.tables.rows import Row
from moopmu.formats.tables.values import as_label

__all__ = ["SUFFIXES", "Column", "Row", "Table", "as_label", "read_table"]
