import re

import numpy as np
import pytest

from moopmu.errors import InputError
from moopmu.formats.matpower.matlab import scanner
from moopmu.formats.matpower.matlab.constants import COLUMNS
from moopmu.formats.matpower.matlab.script import Script
from moopmu.formats.readers import built_in_cases


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = -2^2", [[-4]]),
        ("a = []; x = [any(a == 3), sum(a), all(a)]", [[0, 0, 1]]),
        ("a = zeros(0, 2); a(end + 1, :) = 20; x = sum(a)", [[40]]),
        ("a = 1; x = 2; clear a", [[2]]),
        ("x = 1; if (true) x = 2; end", [[2]]),
        ("x = [1 1]; for k = 1:2, names{k} = sprintf('%d', k); x(k) = k; end", [[1, 2]]),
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
        ("x = [1 zeros(1, 2) ones(1)]'", [[1], [0], [0], [1]]),
        (
            "a = ones(2, 3); [n, m] = size(a); x = [n m size(a, 2) numel(a) length(a) size(a)]",
            [[2, 3, 3, 6, 3, 2, 3]],
        ),
        ("x = [1 5; 2 6; 3 7]; x(x(:, 1) >= 2 & ~(x(:, 2) == 7), 2) = 0", [[1, 5], [2, 0], [3, 7]]),
        ("x = [1 5; 2 6]; x(x(:, 1) == 1, :) = []", [[2, 6]]),
        ("x = [1 5; 2 6]; x(x > 4) = 0; x(end + 1, 3) = 9", [[1, 0, 0], [2, 0, 0], [0, 0, 9]]),
        ("a = [4; 0; 7]; x = a(find(a))", [[4], [7]]),
        ("a = [1 2; 3 4]; x = [a(2) a(end) sum(a) max(a(:)) min(2, 5)]", [[3, 4, 4, 6, 4, 2]]),
        ("x = [1 2; 3 4] * [1; 1] + [10 20]", [[13, 23], [17, 27]]),
        ("x = []; for k = 5:-2:1, x(end + 1) = k; end", [[5, 3, 1]]),
        ("x = 0; for k = 1:9\n if k == 2, continue; elseif k > 4, break; end\n x = x + k;\nend", [[8]]),
        ("x = 1; while x < 9, x = 2 * x; end", [[16]]),
        ("function x = f(a, b)\nif nargin < 1 || isempty(a), a = 3; end\nx = a;", [[3]]),
        ("function x = f(a)\nif ~exist('a', 'var'), a = 4; end\nx = a;\nfunction y = g()\nx = 0;", [[4]]),
        ("s = struct(); s.a = 1; x = [isfield(s, 'a') isfield(s, 'b')]", [[1, 0]]),
        ("x = round([0.5 -2.5]) + repmat(ismember(2, [1 2]), 1, 2)", [[2, -2]]),
        (
            "clear; clc\nx = 1; y = f(x); s.t{2} = 'a'; disp(x), fprintf('%d', x); if g(x), z = 1; end; x",
            [[1]],
        ),
        ("x = f(1); x = 2", [[2]]),
    ],
)
def test_values_are_matlabs(text, expected):
    np.testing.assert_allclose(Script(text, "f.m").value("x"), expected, rtol=1e-15, strict=False)
    assert Script(text, "f.m").value("x").shape == np.shape(expected)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("my_script", "not understood"),
        ("load('other.mat')", "not understood"),
        ("eval('y = 2');", "not understood"),
        ("clear y*", "not understood"),
        ("for k = 1:3", "no `end`"),
        ("[a, y] = sort(x);", "not understood"),
        ("a = f(1); y(1, 1) = a;", "`f` is neither"),
        ("if f(1), y = 2; end", "`f` is neither"),
        ("if f(1), return; end", "`f` is neither"),
        ("switch 1, case 1, y = 2; end", "not understood"),
        ("try y = 2; catch, end", "not understood"),
        ("y = zeros(1e5);", "cells are computed"),
        ("y = loadcase('case9');", "`loadcase` is neither"),
        ("y = [1 2i];", "between cells"),
        ("y = [1,,2];", "expected a number"),
        ("y = [1 0,5 3];", "decimal comma"),
        ("y = [1 2; 3];", "1 cells and the one above has 2"),
        ("y = [1 2", "never closed"),
        ("y = {'a'", "never closed"),
        ("%{\ny = 1", "never closed"),
        ("if 0", "no `end`"),
        ("y = x / x;", "matrix algebra"),
        ("y = x + [1 2 3];", "differ in size"),
        ("y = x(3, 1);", "no row 3"),
        ("y(1, 0) = 0;", "no column 0"),
        ("y = x; y(:, :) = [1 2];", "cannot fill"),
        ("y = 1:1e12;", "cells are computed"),
        pytest.param("y = " + "(" * 5000, "nested", id="nested"),
    ],
)
def test_what_is_not_understood_is_an_error_with_its_line(statement, message):
    with pytest.raises(InputError, match=f"f.m line 5: .*{message}"):
        Script(f"x = [1 2; 3 4];\n%{{\nnote\n%}}\n{statement}", "f.m").value("y")


@pytest.mark.parametrize(
    "statement",
    [
        "n = height(x); for k = 1:n x(k) = 2; end",
        "peak_loads();",
        "function inner\nx = 2;\nend\ninner(1);\nend",
        "if exist('peak.mat'), load('peak.mat'); end",
        "s = evalc('x = 2');",
        "clear all",
    ],
)
def test_what_may_change_a_variable_is_never_skipped(statement):
    with pytest.raises(InputError, match=r"f\.m line 3"):
        Script(f"function x = f\nx = 1;\n{statement}\n", "f.m").value("x")


def test_a_struct_that_a_function_replaces_has_no_known_field():
    script = Script("s.a = 1; s.b = 2; s = f(s); s.b = 3;", "f.m")
    assert script.value("s.b") == 3
    with pytest.raises(InputError, match="`f` is neither"):
        script.value("s.a")


def test_a_loop_with_no_end_is_stopped(monkeypatch):
    monkeypatch.setattr(scanner, "MOST_REREAD", 10_000)
    with pytest.raises(InputError, match="take too long"):
        Script("while 1, x = 1; end", "f.m")


@pytest.mark.parametrize("function", COLUMNS)
def test_column_names_are_those_of_matpowers_own_source(function):
    source = (built_in_cases()["case9"].parents[1] / "lib" / f"{function}.m").read_text()
    returned = re.findall(r"\w+", source[source.index("[") : source.index("]")])
    numbers = dict(re.findall(r"^(\w+) *= *(\d+);", source, re.MULTILINE))
    assert list(COLUMNS[function].items()) == [(name, int(numbers[name])) for name in returned]
