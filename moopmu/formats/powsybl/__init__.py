"""Reads PSS/E RAW and CGMES through PowSyBl, which is imported only when such a file is read."""

from moopmu.formats.powsybl.cgmes import read_cgmes
from moopmu.formats.powsybl.raw import read_raw

__all__ = ["read_cgmes", "read_raw"]
