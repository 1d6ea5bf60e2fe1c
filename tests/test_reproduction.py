"""The quick reproduction: its key figures, its files, and that every difference has a reason."""

import re

import pytest

from experiments.pages import UNEXPLAINED, Options, Page, Row, because, run
from experiments.reproduce import PAPERS

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    arguments = ["--quick", "--threads", "1", "--out", str(tmp_path_factory.mktemp("reproduction"))]
    return {page.path.stem: page for page in run(PAPERS, arguments)}


def column(page, table, ending=""):
    return [
        row.ours for (name, quantity), row in page.rows.items() if name == table and quantity.endswith(ending)
    ]


def test_each_paper_has_a_page_with_figures_and_reasons(pages):
    assert list(pages) == ["kong2019", "almunif_fan", "xia2015", "kekatos2012", "chen2022"]
    for page in pages.values():
        text = page.path.read_text(encoding="utf-8")
        figures = re.findall(r"\]\((\S+\.png)\)", text)
        assert figures
        assert all(page.path.with_name(name).read_bytes().startswith(b"\x89PNG") for name in figures)
        assert UNEXPLAINED not in text


def test_kong(pages):
    page = pages["kong2019"]
    assert page.rows["Section 6", "genes"].ours == 25
    assert column(page, "Table 2", "fewest PMUs") == [10, 12, 18]
    assert page.rows["Table 2", "IEEE 33: pick"].ours == 11  # a quick run ends this front at 13 PMUs
    errors = [page.rows["Section 6", f"error, {count} PMUs"] for count in (10, 11)]
    # Source: an independent implementation.
    assert [row.ours for row in errors] == pytest.approx([1.226e-3, 1.167e-3], rel=0.005)
    assert page.rows["Figures 5 and 6", "buses whose magnitude error falls"].ours == 33


def test_almunif_and_fan(pages):
    for program in ("MILP", "MISDP"):
        first, second = (
            column(pages["almunif_fan"], one, f"{program}: PMUs") for one in ("Table I", "Table II")
        )
        assert first + second == ["4", "3", "3", "3", "2", "5", "3", "4 + 5", "2 + 3"]


def test_xia(pages):
    page = pages["xia2015"]
    assert column(page, "Table II", "`redundancy`") == [19, 52, 72]
    assert column(page, "Table III", "PMUs") == [3, 7, 11]
    assert column(page, "Table IV", "`redundancy`") == [39, 85, 130]
    assert column(page, "Table V", "`seen_once`") == [10, 16, 42]
    assert column(page, "Section 5.1", "PMUs") == [11, 10]


def test_kekatos(pages):
    page = pages["kekatos2012"]
    assert page.rows["Section V", "A with 14 PMUs and no SCADA"].ours == pytest.approx(2.584e-4, abs=5e-8)
    assert page.rows["Section V", "fewest PMUs with no SCADA"].ours == 5
    assert column(page, "Figure 1", "proven optimal") == ["4 of 4"] * 4


def test_chen(pages):
    page = pages["chen2022"]
    assert column(page, "Table III") == [4, 4, 6, 9, 11, 4, 6, 6, 6, 9, 11, 13]
    assert column(page, "Table IV") == [7, 7, 7, 9]
    # Source: an independent dense model of the first two placements of table III.
    assert column(page, "Variances")[:4] == pytest.approx([27.80, 1.216, 15.82, 0.762], rel=7e-4)
    for ending, documented in ((": SEE", "1.5%"), (": MSEEV", "7.3%")):
        rows = [row for row in page.rows.values() if row.quantity.endswith(ending)]
        assert f"{max(abs(row.ours / row.published - 1) for row in rows):.1%}" == documented


def test_a_difference_needs_a_reason_that_holds(tmp_path):
    page = Page("paper", "A paper", Options(tmp_path))
    rows = [Row("same", 1, 1, "idle"), Row("bare", 1, 2), Row("false", 1, 2, because(False, "wrong"))]
    page.compare("Table", "", [*rows, Row("true", 1, 2, because(True, "right")), Row("new", None, 2)])
    assert [row.reason for row in page.rows.values()] == ["", UNEXPLAINED, UNEXPLAINED, "right", ""]


def test_a_missing_feeder_is_refused_before_any_work(tmp_path, capsys):
    with pytest.raises(SystemExit):
        run(PAPERS, ["--out", str(tmp_path), "--ieee34", str(tmp_path / "none.dss")])
    assert "there is no file" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
