"""Reads pandapower networks. Import this only when there is one to read: it takes seconds."""

from moopmu.formats.pandapower.named import read_named
from moopmu.formats.pandapower.reader import read_net

__all__ = ["read_named", "read_net"]
