"""Evaluates arithmetic on real matrices as it parses, with MATLAB's precedence."""

from array import array
from collections.abc import Callable, Sequence

import numpy as np

from moopmu.arrays import Floats, Ints
from moopmu.formats.matpower.matlab.constants import FUNCTIONS, NUMBERS
from moopmu.formats.matpower.matlab.scanner import Scanner, Token

MAX_NESTING = 32  # well inside Python's limit on recursion
MAX_COMPUTED_CELLS = 50_000_000  # 400 MB of doubles
OR_SAVE_CASE = "or write the case as plain numbers with MATPOWER's savecase"

_OPERATIONS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


def scalar(number: float) -> Floats:
    return np.array([[number]], dtype=np.float64)


class Evaluator:
    """Every value is a two-dimensional array. `in_row` says that a blank can end the expression."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables: dict[str, Floats] = {}
        self.last_literal: tuple[Floats, Sequence[int]] | None = None
        """The matrix that was last written out in brackets, and the offset of each of its rows."""
        self._ends: list[int] = []
        self._depth = 0
        self._computed_cells = 0

    def expression(self, in_row: bool = False) -> Floats:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self.scanner.error(f"brackets are nested over {MAX_NESTING} deep; simplify the expression")
        value = self._sum(in_row)
        if self.scanner.accept(":"):
            value = self._range(value, self._sum(in_row))
        self._depth -= 1
        return value

    def subscripts(self, name: str) -> tuple[Ints, Ints]:
        """Read `(rows, columns)` after a variable, as an index into its array."""
        height, width = self.variables[name].shape
        self.scanner.expect("(")
        rows = self._subscript(name, height, "row")
        self.scanner.expect(",")
        columns = self._subscript(name, width, "column")
        self.scanner.expect(")")
        self.charge(rows.size * columns.size)
        return rows[:, None], columns[None, :]

    def charge(self, cells: float) -> None:
        """Count work before it is done: a few short lines can ask for more memory than there is."""
        if self._computed_cells + cells > MAX_COMPUTED_CELLS:
            raise self.scanner.error(f"over {MAX_COMPUTED_CELLS:,} cells are computed; save plain numbers")
        self._computed_cells += int(cells)

    def _subscript(self, name: str, size: int, axis: str) -> Ints:
        if self.scanner.accept(":"):
            return np.arange(size)
        self._ends.append(size)
        numbers = self.expression().ravel(order="F")
        self._ends.pop()
        wrong = numbers[~((numbers >= 1) & (numbers <= size) & (numbers == np.floor(numbers)))]
        if wrong.size:
            raise self.scanner.error(f"`{name}` has no {axis} {wrong[0]:g}; it has {size}")
        return numbers.astype(np.int64) - 1

    def _range(self, first: Floats, last: Floats) -> Floats:
        if not all(bound.size == 1 and bound.item().is_integer() for bound in (first, last)):
            raise self.scanner.error("a range must run between two whole numbers")
        count = max(last.item() - first.item() + 1, 0)
        self.charge(count)
        return np.asarray(first + np.arange(count))

    def _sum(self, in_row: bool) -> Floats:
        value = self._product(in_row)
        while (sign := self.scanner.token).text in ("+", "-"):
            if in_row and sign.after_gap and not self.scanner.token_at(sign.end).after_gap:
                break
            value = self._combine(self.scanner.take(), value, self._product(in_row))
        return value

    def _product(self, in_row: bool) -> Floats:
        value = self._signed(self._power, in_row)
        while self.scanner.token.text in ("*", "/", ".*", "./"):
            value = self._combine(self.scanner.take(), value, self._signed(self._power, in_row))
        return value

    def _signed(self, operand: Callable[[bool], Floats], in_row: bool) -> Floats:
        negative = False
        while self.scanner.token.text in ("+", "-"):
            negative ^= self.scanner.take().text == "-"
        return -operand(in_row) if negative else operand(in_row)

    def _power(self, in_row: bool) -> Floats:
        value = self._operand(in_row)
        while self.scanner.token.text in ("^", ".^"):
            value = self._combine(self.scanner.take(), value, self._signed(self._operand, in_row))
        return value

    def _combine(self, operator: Token, left: Floats, right: Floats) -> Floats:
        by_cell = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
        if not by_cell.get(operator.text, True):
            cause = f"matrix algebra is not read; write `.{operator.text}` to work cell by cell"
            raise self.scanner.error(cause, operator.start)
        if left.shape != right.shape and 1 not in (left.size, right.size):
            cause = f"the two sides of `{operator.text}` differ in size: {left.shape} and {right.shape}"
            raise self.scanner.error(cause, operator.start)
        self.charge(max(left.size, right.size))
        return _OPERATIONS[operator.text[-1]](left, right)

    def _operand(self, in_row: bool) -> Floats:
        scanner = self.scanner
        if scanner.token.kind == "number":
            return scalar(float(scanner.take().text.lower().replace("d", "e")))
        if scanner.token.kind == "name":
            return self._named(in_row)
        if scanner.token.text == "[":
            return self._matrix()
        if scanner.token.text == "(":
            return self._parenthesised()
        raise scanner.unexpected("a number")

    def _parenthesised(self) -> Floats:
        self.scanner.expect("(")
        value = self.expression()
        self.scanner.expect(")")
        return value

    def _named(self, in_row: bool) -> Floats:
        token = self.scanner.take()
        name = token.text
        following = self.scanner.token
        called = following.text == "(" and not (in_row and following.after_gap)
        if name in self.variables:
            self.charge(0 if called else self.variables[name].size)
            return self.variables[name][self.subscripts(name)] if called else self.variables[name].copy()
        if name == "end" and self._ends:
            return scalar(self._ends[-1])
        if name in NUMBERS:
            return scalar(NUMBERS[name])
        if name in FUNCTIONS and called:
            return FUNCTIONS[name](self._parenthesised())
        cause = f"`{name[:40]}` is neither a number defined above nor a function that is read"
        raise self.scanner.error(f"{cause}; correct it, {OR_SAVE_CASE}", token.start)

    def _matrix(self) -> Floats:
        scanner = self.scanner
        opening = scanner.take()
        cells = array("d")
        offsets = array("q")
        width = 0
        while not scanner.accept("]"):
            if scanner.token.kind == "eof":
                raise scanner.error("this `[` is never closed; check that the file is whole", opening.start)
            for offset, row in scanner.plain_rows() or self._computed_rows():
                if offsets and len(row) != width:
                    cause = f"this row has {len(row)} cells and the one above has {width}; make them agree"
                    raise scanner.error(cause, offset)
                width = len(row)
                cells.extend(row)
                offsets.append(offset)
        matrix = np.array(cells, dtype=np.float64).reshape(len(offsets), width)
        self.last_literal = matrix, offsets
        return matrix

    def _computed_rows(self) -> list[tuple[int, list[float]]]:
        """Read up to the end of a row. That can give several, as in `[mpc.gen; ...]`, or none."""
        scanner = self.scanner
        offset = scanner.token.start
        blocks = []
        while scanner.token.text not in (";", "\n", "]", ""):
            blocks.append(self.expression(in_row=True))
            parted = scanner.token.after_gap or scanner.token.text in (";", "\n", "]", "")
            if not scanner.accept(",") and not parted:
                raise scanner.unexpected("a blank or a comma between cells")
        if scanner.token.text != "]":
            scanner.take()
        blocks = [block for block in blocks if block.size]
        if len({len(block) for block in blocks}) > 1:
            raise scanner.error("the matrices set side by side here differ in height", offset)
        return [(offset, row) for row in np.hstack(blocks).tolist()] if blocks else []
