"""From a text file's bytes, in whichever encoding, to UTF-8 with plain line ends."""

import codecs
import re

from sunahead_agent.settings.history import HistorySettings
from sunahead_trainer.history.parsers.names import plain

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "mac_roman", "cp850")
_HEAD = 1 << 16
"""The bytes from which the encoding is judged."""


def to_utf8(data: bytes, history: HistorySettings) -> tuple[bytes, str]:
    """Return the text as UTF-8 with plain line ends, and the name of the encoding that it was in."""
    encoding = _encoding(data, history)
    if encoding != "utf-8" or not data.isascii():
        data = data.decode(encoding, "replace").replace("\ufeff", "").encode(errors="replace")
    if b"\r" in data:
        data = re.sub(rb"\r+\n?", b"\n", data) if b"\r\r\n" in data else data.replace(b"\r\n", b"\n")
        data = data.replace(b"\r", b"\n")
    # A power cut leaves NULs in a logger's file, and old programs end theirs with Ctrl-Z.
    return data.replace(b"\0", b"").replace(b"\x1a", b""), encoding.removesuffix("-sig").upper()


def _encoding(data: bytes, history: HistorySettings) -> str:
    """Tell the encoding by its mark, its NUL bytes, the setting, or the names that the settings expect."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:_HEAD]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if data.isascii():
        return "utf-8"
    text = data.decode("utf-8", "replace")
    broken = text.count("\N{REPLACEMENT CHARACTER}")
    if not broken:
        return "utf-8"
    if history.encoding:
        return history.encoding
    # Digits and separators are alike in all of these, so the choice decides only how names are spelt.
    names = [plain(name) for name in (*history.time_names, *history.column_names, *history.where.values())]
    mostly_utf8 = len(data) - len(text) >= broken
    choices = ("utf-8", *_CODE_PAGES) if mostly_utf8 else (*_CODE_PAGES, "utf-8")

    def names_found(encoding: str) -> int:
        decoded = plain(head[:8192].decode(encoding, "replace"))
        return sum(name in decoded for name in names)

    return max(choices, key=names_found)
