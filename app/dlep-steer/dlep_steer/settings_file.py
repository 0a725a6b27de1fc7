"""Reads and writes the INI syntax of dlepgw's settings file, whatever the settings."""
import re
from collections.abc import Iterator
from typing import NamedTuple

FILE_BYTES_MAX = 16 * 2**20
LINE_BYTES_MAX = 4096
_QUOTES = {'"': '"', "'": "'", "\u201c": "\u201d", "\u2018": "\u2019"}
_SPACE = re.compile("[\t\f\xa0\u2000-\u200a\u202f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b\u2060\x1a]")
_BEFORE_COMMENT = re.compile(r'(?:"[^"]*"?|[^#;"]|(?<=[^ ])[#;])*')


class BadSetting(ValueError):
    pass


class Line(NamedTuple):
    place: str  # FILE:LINE
    section: str
    key: str | None  # None for a section's header
    value: str = ""


def _decode(data: bytes) -> str:
    """Without a mark, the zero bytes of a first character in ASCII give a wide encoding away."""
    head = data[:4].ljust(4)
    big = head[0] == 0 or head[:2] == b"\xfe\xff"
    if not big and head[1] != 0 and head[:2] != b"\xff\xfe":
        return data.decode(errors="replace")
    bits = 32 if b"\0\0" in (head[:2], head[2:]) else 16
    return data.decode(f"utf-{bits}-{'be' if big else 'le'}", errors="replace")


def _clean(line: str) -> str:
    content = _BEFORE_COMMENT.match(_SPACE.sub(" ", _INVISIBLE.sub("", line)))
    text = content[0].strip(" ") if content else ""
    if re.search("[\0-\x1f]", text):
        raise BadSetting("this line has a control character; is it a text file?")
    if "\ufffd" in text:
        raise BadSetting("this line is not valid Unicode; save the file as UTF-8")
    if len(text.encode()) > LINE_BYTES_MAX:
        raise BadSetting(f"this line is longer than {LINE_BYTES_MAX} bytes")
    return text


def unquote(text: str) -> str:
    """Between double quotes, two of them stand for one."""
    if text.count('"') % 2:
        raise BadSetting('a double quote is not closed; write one as "" within quotes')
    if not (close := _QUOTES.get(text[:1])):
        return text
    if len(text) < 2 or text[-1] != close:
        raise BadSetting(f"the value does not end with {close}; put it all in double quotes")
    if close != '"':
        return text[1:-1]
    if '"' in text[1:-1].replace('""', ""):
        raise BadSetting("put one pair of quotes around the whole value")
    return text[1:-1].replace('""', '"')


def quote(text: str) -> str:
    needs_quotes = re.search('[#;"]|^ | $', text) or text[:1] in _QUOTES
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


def read(path: str) -> Iterator[Line]:
    try:
        with open(path, "rb") as file:
            data = file.read(FILE_BYTES_MAX + 1)
    except OSError as error:
        raise BadSetting(f"{path}: {error.strerror}") from None
    if len(data) > FILE_BYTES_MAX:
        raise BadSetting(f"{path}: larger than {FILE_BYTES_MAX >> 20} MiB")
    section = ""
    keys: dict[str, int] = {}  # the lines of those under this header
    for number, raw in enumerate(re.split("\r\n|\r|\n", _decode(data)), 1):
        place = f"{path}:{number}"
        try:
            if not (text := _clean(raw)):
                continue
            if text[0] == "[":
                if text[-1] != "]":
                    raise BadSetting("a section's header is [NAME], alone on its line")
                section, keys = text[1:-1].strip(), {}
                yield Line(place, section, None)
            elif pair := re.fullmatch("([^=:]+)[=:](.*)", text, re.DOTALL):
                key = pair[1].strip()
                if keys.setdefault(key.lower(), number) != number:
                    raise BadSetting(f"line {keys[key.lower()]} has set {key!r} already; give a "
                                     "list on one line, with commas")
                yield Line(place, section, key, unquote(pair[2].strip()))
            else:
                raise BadSetting(f"{text[:60]!r} is neither [SECTION] nor KEY = VALUE")
        except BadSetting as error:
            raise BadSetting(f"{place}: {error}") from None
