"""Encodings, separators and line ends."""

import pytest
from saved_sheets import TABLE, read, same

import bayescr as bcr

pytestmark = pytest.mark.filterwarnings("ignore:.*Dropped")


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf" + TABLE.encode(),
        TABLE.encode("utf-16"),
        TABLE.encode("utf-16-le"),
        TABLE.encode("cp1252"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t"),
        TABLE.replace("\n", "\r"),
        "Study of 2024,,,\n\n" + TABLE.replace("\n", "\n,,,\n"),
        TABLE.replace(",", " , "),
        TABLE.replace("ch,freq", "CH,Freq"),
        "sep=;\n" + TABLE.replace(",", ";"),
        TABLE.replace("â", "a\u0302"),
        TABLE.replace("1,mâle", "1,Mâle "),
        TABLE.replace("1,mâle", "1,mâle."),
        TABLE.replace("1", "\uff11"),
    ],
)
def test_any_ordinary_saving_gives_the_same_result(content):
    same(read(content), read(TABLE))


def test_a_stray_byte_in_utf8_is_named():
    with pytest.raises(bcr.DataError, match="line 4: the byte 0xe2"):
        read("ch,sex\n101,mâle\n110,mâle\n".encode() + "011,mâle\n".encode("cp1252"))
