"""Reads the files that pandapower saves. They are checked before pandapower is even imported."""

from moopmu.formats.pandapower_files.reader import (
    PICKLE_SUFFIXES,
    pickle_refusal,
    read_json_file,
    read_xlsx_file,
)

__all__ = ["PICKLE_SUFFIXES", "pickle_refusal", "read_json_file", "read_xlsx_file"]
