"""Carries out a case file's statements: assignments, column names and plain `if` blocks."""

from collections.abc import Sequence

import numpy as np

from moopmu.arrays import Floats
from moopmu.errors import InputError
from moopmu.formats.matpower.matlab.constants import COLUMNS
from moopmu.formats.matpower.matlab.expressions import OR_SAVE_CASE, Evaluator, scalar
from moopmu.formats.matpower.matlab.scanner import Scanner

_STATEMENT_ENDS = (";", ",", "\n", "")
_BLOCK_STARTS = ("if", "for", "parfor", "while", "switch", "try")
_BLOCK_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch")


class Script:
    """The numeric variables that a file leaves behind. A struct's field goes by its dotted name."""

    def __init__(self, text: str, place: str) -> None:
        self._scanner = Scanner(text, place)
        self._evaluator = Evaluator(self._scanner)
        self._row_offsets: dict[str, Sequence[int]] = {}
        self._structs: set[str] = set()
        self._open_ifs = 0
        self.variables = self._evaluator.variables
        self.texts: dict[str, list[str]] = {}
        """The strings in each cell array."""
        self.outputs = self._header()
        """The names that the file's function returns; none for a script."""
        # 1/0 and sqrt(-1) become Inf and NaN, which the caller refuses wherever they matter.
        with np.errstate(all="ignore"):
            self._run()

    def line_of_row(self, name: str, row: int) -> int | None:
        offsets = self._row_offsets.get(name)
        return self._scanner.line_of(offsets[row]) if offsets else None

    def _header(self) -> list[str]:
        scanner = self._scanner
        self._skip_empty_statements()
        if not scanner.accept("function"):
            return []
        outputs = self._name_list() if scanner.token.text == "[" else [scanner.take().text]
        scanner.expect("=")
        # MATLAB goes by the file's name, so the name here can be anything.
        while scanner.token.text not in _STATEMENT_ENDS:
            scanner.take()
        return outputs

    def _run(self) -> None:
        scanner = self._scanner
        while self._skip_empty_statements():
            if scanner.accept("return"):
                return
            if not self._open_ifs and scanner.token.text in ("end", "endfunction"):
                scanner.take()
                if self._skip_empty_statements():
                    raise scanner.error("this follows the function's `end`; remove it, or move it inside")
                return
            self._statement()
            if scanner.token.text not in _STATEMENT_ENDS:
                raise scanner.unexpected("the end of the statement")
        if self._open_ifs:
            raise scanner.unexpected("the `end` of an `if`")

    def _skip_empty_statements(self) -> bool:
        """Whether a statement follows."""
        while self._scanner.token.text in (";", ",", "\n"):
            self._scanner.take()
        return self._scanner.token.kind != "eof"

    def _statement(self) -> None:
        scanner = self._scanner
        start = scanner.token.start
        if scanner.token.text == "[":
            self._name_columns()
        elif scanner.accept("define_constants"):
            for columns in COLUMNS.values():
                self.variables.update({name: scalar(number) for name, number in columns.items()})
        elif scanner.accept("if"):
            self._begin_if()
        elif self._open_ifs and scanner.token.text in ("else", "end", "endif"):
            if scanner.take().text == "else" and self._skip_block() == "else":
                raise self._not_understood(start)
            self._open_ifs -= 1
        elif scanner.token.kind == "name":
            name = scanner.take().text
            if scanner.accept("="):
                self._assign(name)
            elif scanner.token.text == "(" and name in self.variables:
                self._assign_cells(name, start)
            else:
                raise self._not_understood(start)
        else:
            raise self._not_understood(start)

    def _not_understood(self, start: int) -> InputError:
        statement = self._scanner.text[start : start + 60].partition("\n")[0].strip()
        cause = f"the statement {statement!r} is not understood"
        return self._scanner.error(f"{cause}; remove it, {OR_SAVE_CASE}", start)

    def _assign(self, name: str) -> None:
        self._row_offsets.pop(name, None)
        self.texts.pop(name, None)
        if name in self._structs:
            raise self._scanner.error(f"this replaces `{name}` and all its fields; remove the statement")
        if "." in name:
            self._structs.add(name.partition(".")[0])
        if self._scanner.token.kind == "string" or self._scanner.token.text == "{":
            self.texts[name] = self._strings()
            self.variables.pop(name, None)
            return
        value = self.variables[name] = self._evaluator.expression()
        literal = self._evaluator.last_literal
        if literal is not None and literal[0] is value:
            self._row_offsets[name] = literal[1]

    def _assign_cells(self, name: str, start: int) -> None:
        rows, columns = self._evaluator.subscripts(name)
        self._scanner.expect("=")
        value = self._evaluator.expression()
        shape = (rows.size, columns.size)
        if value.size != 1 and value.shape != shape:
            cause = f"a value of size {value.shape} cannot fill cells of size {shape}; make the two agree"
            raise self._scanner.error(cause, start)
        self.variables[name][rows, columns] = value

    def _strings(self) -> list[str]:
        """Pass over a string or a cell array, and give the strings in the array."""
        strings = []
        opening = self._scanner.take()
        depth = int(opening.text == "{")
        while depth:
            token = self._scanner.take()
            if token.kind == "eof" or token.text == "=":
                raise self._scanner.error("this `{` is never closed; add its `}`", opening.start)
            depth += (token.text == "{") - (token.text == "}")
            if token.kind == "string":
                quote = token.text[0]
                strings.append(token.text[1:-1].replace(quote * 2, quote))
        return strings

    def _name_list(self) -> list[str]:
        scanner = self._scanner
        scanner.expect("[")
        names = []
        while not scanner.accept("]"):
            if scanner.token.kind != "name" and scanner.token.text != "~":
                raise scanner.unexpected("a name")
            names.append(scanner.take().text)
            scanner.accept(",")
        return names

    def _name_columns(self) -> None:
        start = self._scanner.token.start
        names = self._name_list()
        self._scanner.expect("=")
        columns = COLUMNS.get(self._scanner.take().text)
        if columns is None or len(names) > len(columns):
            raise self._not_understood(start)
        if self._scanner.accept("("):
            self._scanner.expect(")")
        self.variables.update(zip(names, map(scalar, columns.values()), strict=False))

    def _begin_if(self) -> None:
        condition: Floats = self._evaluator.expression()
        if self._scanner.token.text not in _STATEMENT_ENDS:
            raise self._scanner.unexpected("the end of the condition")
        if condition.size != 1 or np.isnan(condition).any():
            raise self._scanner.error("the condition of an `if` must be one number")
        if condition.item() or self._skip_block() == "else":
            self._open_ifs += 1

    def _skip_block(self) -> str:
        """Pass over statements that are not carried out, and give the word that ends them."""
        scanner = self._scanner
        start = scanner.token.start
        blocks = brackets = 0
        while (token := scanner.take()).kind != "eof":
            brackets += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
            if brackets:  # where `end` is a subscript
                continue
            if not blocks and token.text == "elseif":
                raise self._not_understood(token.start)
            if not blocks and token.text in ("else", *_BLOCK_ENDS):
                return token.text
            blocks += (token.text in _BLOCK_STARTS) - (token.text in _BLOCK_ENDS)
        raise scanner.error("this block has no `end`; check that the file is complete", start)
