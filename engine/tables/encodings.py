"""From bytes to clean text."""

import codecs
import re
import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

from fillpoint.engine.tables.numbers import AmbiguousError

# How Hive, MySQL and SQL Server write a missing value as text.
NULLS = ("\\N", "NULL")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
# Western text has an accent here and there; other scripts are long runs of such bytes.
_NOT_WESTERN = re.compile(
    "[\udc80-\udcff]{3}|[\udc81\udc8d\udc8f\udc90\udc9d]|(?<![A-Za-z\udc80-\udcff])[\udc81-\udcff]{2}(?![A-Za-z])"
)
_NEEDS_CLEANING = r"""[^\x20-\x7e]|^ | $|^="|^'[-=+@]"""


def detect_encoding(start: bytes, stated: str | None) -> str:
    """Finds a text file's encoding from its first bytes.

    A file without a mark is read as UTF-8, and cells that are not get a second look.
    """
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if stated:
        return stated
    even = start[:200:2].count(0)
    odd = start[1:200:2].count(0)
    if max(even, odd) > len(start[:200]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def as_western(text: str) -> str:
    """Reads as Windows-1252 the bytes that were not UTF-8, which `text` holds as surrogates."""
    return _STRAY_BYTES.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
    )


def decode(value: bytes) -> str:
    text = value.decode(errors="surrogateescape")
    if _NOT_WESTERN.search(text):
        raise AmbiguousError(
            "the text is in a code page that the file does not name; give it with --encoding "
            "(cp1251 Cyrillic, cp1250 Central European, gbk, cp932, cp949), or save the file as UTF-8"
        )
    return as_western(text)


def clean(text: str) -> str:
    """Strips a text of padding and of the guards that keep it text in a spreadsheet, in one Unicode form."""
    text = unicodedata.normalize("NFC", text).strip("\0\ufeff").strip()
    return re.sub(r"""^="([^"]*)"$|^'(?=[-=+@])""", lambda guard: guard[1] or "", text)


def cleaned(texts: pa.Array) -> pa.Array:
    is_dirty = pc.match_substring_regex(texts, _NEEDS_CLEANING)
    if not pc.any(is_dirty).as_py():
        return texts
    return pc.replace_with_mask(
        texts, is_dirty, pa.array(map(clean, texts.filter(is_dirty).to_pylist()), texts.type)
    )


def ascii_digits(text: str) -> str:
    """Turns full-width signs, and the digits of any script, into ASCII."""
    return re.sub(r"\d", lambda digit: str(int(digit[0])), unicodedata.normalize("NFKC", text))
