import codecs

import pytest

from tests.support.tables import refusal
from zonewatch.inputs.text import decode, read_text

TEXT = "id,name\n12,حماة\n"


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        codecs.BOM_UTF8 * 2 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode() + b"\x1a",
        TEXT.replace("\n", "\r").encode(),
    ],
)
@pytest.mark.parametrize("code_page", [None, "cp1256"])
def test_unicode_is_read_by_what_it_shows_whatever_code_page_is_named(data, code_page):
    assert decode(data, "file", code_page) == TEXT


def test_a_code_page_is_never_guessed_but_shown():
    data = TEXT.encode("cp1256")
    message = refusal(decode, data, "buses.csv")
    assert "buses.csv, line 2" in message and "cp1256 gives '12,حماة'" in message and "--encoding" in message
    assert decode(data, "buses.csv", "CP1256") == TEXT


@pytest.mark.parametrize(
    ("data", "encoding", "words"),
    [
        (b"a", "arabian", "no encoding 'arabian'"),
        (b"a", "rot13", "no encoding 'rot13'"),
        (b"a\n\x81", "cp1252", "line 2: this is not valid cp1252"),
        (b"PK\x03\x04\x00\x00\xff\x81" * 9, None, "not a text file"),
        (TEXT.encode("utf-16")[:-1], None, "not valid utf-16"),
    ],
)
def test_what_cannot_be_decoded_is_refused(data, encoding, words):
    assert words in refusal(decode, data, "file", encoding)


def test_a_missing_file_a_folder_and_a_large_file_are_named(tmp_path):
    (tmp_path / "buses.csv").write_text("x" * 2000)
    assert "Did you mean 'buses.csv'?" in refusal(read_text, tmp_path / "busses.csv")
    assert "is a folder" in refusal(read_text, tmp_path)
    assert "larger than the limit" in refusal(read_text, tmp_path / "buses.csv", max_bytes=1999)
    assert len(read_text(tmp_path / "buses.csv", max_bytes=2000)) == 2000
