import codecs

import pytest

from moopmu.errors import InputError
from moopmu.formats.text import read_text

TEXT = "name = 'Süd €'\nvalue = 1.5\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (b"", "cp1252"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_every_encoding_gives_the_same_text(tmp_path, mark, encoding, line_end):
    (tmp_path / "a").write_bytes(mark + TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"PK\x03\x04\x14\x00", "binary"), (codecs.BOM_UTF16_LE + b"a\x00b", "damaged"), (b"a" * 101, "limit")],
)
def test_bad_content_is_refused(tmp_path, data, message):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", max_bytes=100)


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "no such file"), (".", "a folder"), ("a" * 999, "cannot be read"), ("a\0", "cannot be read")],
    ids=["absent", "folder", "long", "null"],
)
def test_a_path_that_is_no_file_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name)
