"""Which encoding a text file is in."""

import codecs
import re

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Code pages of other scripts. Their words are runs of high bytes, which Western words are not.
OTHER_SCRIPTS = ["cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1255", "cp1256"]
WESTERN = "cp1252"
# Windows maps five bytes that cp1252 leaves undefined to control characters, as Latin-1 does.
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode(WESTERN, "ignore") or chr(byte) for byte in range(128, 256)
}


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by a byte-order mark or by the zero byte in every ASCII character."""
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) * 10 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def legacy_encoding(data: bytes) -> str:
    """A guess at the code page of bytes that are not UTF-8. Numbers read the same in all."""
    escaped = data[: 2**22].decode(errors="surrogateescape")
    runs = re.findall("[\udc80-\udcff]+", escaped)
    if sum(len(run) for run in runs if len(run) > 2) * 2 <= sum(map(len, runs)):
        return WESTERN
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^,;\t\r\n\"]*[\x80-\xff][^,;\t\r\n\"]*", data[: 2**18]))
    best = from_bytes(words, cp_isolation=OTHER_SCRIPTS).best()
    return best.encoding if best else WESTERN


def decoded(data: bytes, legacy: str) -> str:
    """Text from a legacy code page. Western bytes may be mixed in with UTF-8."""
    if legacy == WESTERN:
        return data.decode(errors="surrogateescape").translate(_WESTERN)
    return data.decode(legacy, "replace")
