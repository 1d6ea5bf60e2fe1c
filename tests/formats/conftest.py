import pytest

from moopmu.formats.readers import read_network

# Bus 30 has a shunt and nothing else. Line numbers matter to the tests.
CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
 10 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
 20 1 40 15 0 0 1 1 0 110 1 1.1 0.9;
 30 1 0 0 0 5 1 1 0 110 1 1.1 0.9;
 45 2 25.5 10 0 0 1 1 0 0 1 1.1 0.9;
];
mpc.gen = [
 10 0 0 Inf -Inf 1.02 100 1 200 0;
 45 12 0 50 -50 1.01 100 1 50 0;
];
mpc.branch = [
 10 20 0.01 0.06 0.03 0 0 0 0 0 1;
 20 30 0.02 0.08 0 0 0 0 0 0 1;
 30 45 0.005 0.1 0 0 0 0 0.98 2 1;
 10 30 0.03 0.12 0.02 0 0 0 0 0 1;
];
mpc.bus_name = {'North % 1'; 'it''s }'; 'c'; 'd'};
"""


@pytest.fixture
def case_text():
    return CASE


@pytest.fixture
def read_case(tmp_path):
    """Reads the small case, or `text`, with statements appended."""

    def read(statements="", text=CASE):
        (tmp_path / "small.m").write_text(text + statements, encoding="utf-8")
        return read_network("small.m", tmp_path)

    return read
