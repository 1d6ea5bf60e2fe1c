"""Unbalanced feeders from OpenDSS scripts."""

from moopmu.formats.opendss.reader import read_dss

__all__ = ["read_dss"]
