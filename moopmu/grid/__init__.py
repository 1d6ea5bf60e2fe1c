"""The immutable `Grid`, and its power flow."""

from moopmu.grid.model import Grid, Label, OperatingPoint

__all__ = ["Grid", "Label", "OperatingPoint"]
