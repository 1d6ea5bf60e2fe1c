import re

import numpy as np
import pytest

from moopmu.errors import InputError
from moopmu.formats.matpower.matlab.constants import COLUMNS
from moopmu.formats.matpower.matlab.script import Script
from moopmu.formats.readers import built_in_cases


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = -2^2", [[-4]]),
        ("x = 2^-1 + 2^3^2", [[64.5]]),
        ("x = 12/2/3 - 1 - 1", [[0]]),
        ("x = 1.d2 + .5E+1", [[105]]),
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2 3]", [[-1, 3]]),
        ("x = [50/4 -50/4 (1 -3)]", [[12.5, -12.5, -2]]),
        ("a = 3; x = [a (2)]", [[3, 2]]),
        ("x = 6./[2, 3]", [[3, 2]]),
        ("x = [1,2,;3, 4]", [[1, 2], [3, 4]]),
        ("x = [1 ... more\n 2 % note ]\n\n% 7 7\n 3 Inf;;\n]", [[1, 2], [3, np.inf]]),
        ("x = [1...\n-2]", [[1, -2]]),
        ("x = [1\n%{\n2\n%{\n3\n%}\n4\n%}\n5]", [[1], [5]]),
        ("x = [1 2; 3 4]; x = [x; 5 6]; x(end, 1:2) = x(1, [2 1])", [[1, 2], [3, 4], [2, 1]]),
        ("x = [1 2]; y = x; y(1, 1) = 9", [[1, 2]]),
        ("x = sin(acos(0.6)) * sqrt(4)", [[1.6]]),
        ("define_constants; x = BR_STATUS", [[11]]),
        ("[~, ~, ~, ~, ~, ~, x] = idx_bus;", [[3]]),
        ("x = 1; if 0\n x(end) = f(2);\n if 1, x = 2; end\n x = 3;\nend", [[1]]),
        ("if 0, x = 1; else, x = 2; end", [[2]]),
        ("if 1, x = 1; else, x = 2; end", [[1]]),
        ("function x = f()\nx = 1;\nreturn\nx = 2;\nend", [[1]]),
    ],
)
def test_values_are_matlabs(text, expected):
    np.testing.assert_allclose(Script(text, "f.m").variables["x"], expected, rtol=1e-15, strict=False)
    assert Script(text, "f.m").variables["x"].shape == np.shape(expected)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("disp(x)", "not understood"),
        ("for k = 1:3", "not understood"),
        ("[a, b] = size(x);", "not understood"),
        ("y = loadcase('case9');", "`loadcase` is neither"),
        ("y = x';", "expected the end of the statement"),
        ("y = [1 2i];", "between cells"),
        ("y = [1,,2];", "expected a number"),
        ("y = [1 0,5 3];", "decimal comma"),
        ("y = [1 2; 3];", "1 cells and the one above has 2"),
        ("y = [1 2", "never closed"),
        ("y = {'a'", "never closed"),
        ("%{\ny = 1", "never closed"),
        ("if 0", "no `end`"),
        ("y = x * x;", "matrix algebra"),
        ("y = x + [1 2 3];", "differ in size"),
        ("x(3, 1) = 0;", "no row 3"),
        ("x(1, 0) = 0;", "no column 0"),
        ("x(:, :) = [1 2];", "cannot fill"),
        ("s.a = 1; s = 2;", "replaces `s`"),
        ("y = 1:1e12;", "cells are computed"),
        pytest.param("y = " + "(" * 5000, "nested", id="nested"),
    ],
)
def test_what_is_not_understood_is_an_error_with_its_line(statement, message):
    with pytest.raises(InputError, match=f"f.m line 5: .*{message}"):
        Script(f"x = [1 2; 3 4];\n%{{\nnote\n%}}\n{statement}", "f.m")


@pytest.mark.parametrize("function", COLUMNS)
def test_column_names_are_those_of_matpowers_own_source(function):
    source = (built_in_cases()["case9"].parents[1] / "lib" / f"{function}.m").read_text()
    returned = re.findall(r"\w+", source[source.index("[") : source.index("]")])
    numbers = dict(re.findall(r"^(\w+) *= *(\d+);", source, re.MULTILINE))
    assert list(COLUMNS[function].items()) == [(name, int(numbers[name])) for name in returned]
