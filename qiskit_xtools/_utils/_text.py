"""Text files, however they were saved."""

from __future__ import annotations

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decoded(content: bytes) -> str:
    """Return the text, whichever Unicode encoding it has."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    # Only a header can hold other characters than ASCII, so its code page does not matter.
    return content.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")


def uncommented(text: str) -> str:
    """Drop what follows each #, unless it is a spreadsheet's broken cell such as #N/A or #REF!."""
    return re.sub(r"#(?!N/A|[A-Z0-9/]+[!?])[^\r\n]*", "", text)
