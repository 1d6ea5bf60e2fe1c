"""Reads PSS/E, CGMES and PowSyBl's other formats. PowSyBl is imported only when such a file is read."""

from moopmu.formats.powsybl.cgmes import read_cgmes
from moopmu.formats.powsybl.others import read_cdf, read_ucte, read_xiidm
from moopmu.formats.powsybl.raw import read_raw, read_rawx

__all__ = ["read_cdf", "read_cgmes", "read_raw", "read_rawx", "read_ucte", "read_xiidm"]
