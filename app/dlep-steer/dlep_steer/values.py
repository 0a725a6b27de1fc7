"""The types of settings, spelled as dlepgw spells them. Each reads a text and writes it back."""
import math
import re
from collections.abc import Callable
from decimal import Decimal
from ipaddress import ip_address
from typing import Any, NamedTuple

from .ports import PortName
from .settings_file import BadSetting

LIST_MAX = 64
_NUMBER = r"([0-9]{1,20}(?:\.[0-9]{1,20})?|\.[0-9]{1,20})[ \t]*([^ \t0-9]*)"
_SECONDS = {name: Decimal(scale) for scale, names in {
    "86400": "d day days", "3600": "h hr hrs hour hours", "60": "m min mins minute minutes",
    "1": "s sec secs second seconds", "1e-3": "ms msec msecs millisecond milliseconds",
    "1e-6": "us \u00b5s \u03bcs usec usecs microsecond microseconds",
    "1e-9": "ns nsec nanosecond nanoseconds"}.items() for name in names.split()}
_COUNTS = {unit: Decimal(1000**power) for power, unit in enumerate(("", "k", "m", "g", "t"))}
_PERCENTS = dict.fromkeys(("", "%", "percent"), Decimal(1))


class Type(NamedTuple):
    expected: str
    parse: Callable[[str], Any]  # None or a ValueError for a text that is no such value
    write: Callable[[Any], str] = str
    is_list: bool = False

    def read(self, text: str) -> Any:
        if not self.is_list:
            return self._read_one(text)
        if len(items := text.replace(",", " ").split()) > LIST_MAX:
            raise BadSetting(f"a list has at most {LIST_MAX} items")
        return [self._read_one(item) for item in items]

    def _read_one(self, text: str) -> Any:
        try:
            if (value := self.parse(text)) is not None:
                return value
        except ValueError:
            pass
        raise BadSetting(f"{text[:60]!r} is not {self.expected}")

    def text(self, value: Any) -> str:
        return ", ".join(map(self.write, value)) if self.is_list else self.write(value)


def _scaled(text: str, units: dict[str, Decimal], most: float) -> Decimal:
    """Numbers with their units, which must fall, as in 1m30s."""
    total, larger = Decimal(0), Decimal("inf")
    while text or not larger.is_finite():
        part = re.match(_NUMBER + "[ \t]*", text)
        if not part or not (scale := units.get(part[2].lower())) or scale >= larger:
            raise ValueError
        total, larger, text = total + Decimal(part[1]) * scale, scale, text[part.end():]
        if total > most or (text and units is not _SECONDS):
            raise ValueError
    return total


def _decimal(value: float) -> str:
    return f"{value:.9f}".rstrip("0").rstrip(".")


def duration(most_s: float, bounds: str) -> Type:
    def parse(text: str) -> float:
        if text.lower() == "inf" and most_s == math.inf:
            return math.inf
        return float(_scaled("0s" if text == "0" else text, _SECONDS, most_s))
    return Type(f"a time with its unit, such as 1.5s or 200ms, {bounds}", parse,
                lambda value: "inf" if value == math.inf else _decimal(value) + "s")


def number(most: int) -> Type:
    def parse(text: str) -> int | None:
        value = _scaled(text, _COUNTS, most)
        return int(value) if value == int(value) else None
    return Type(f"a whole number from 0 to {most}", parse)


def choice(*words: str) -> Type:
    return Type("one of " + ", ".join(words),
                lambda text: text.lower() if text.lower() in words else None)


def _matching(pattern: str) -> Callable[[str], str | None]:
    return lambda text: text if re.fullmatch(pattern, text) else None


def _mac(text: str) -> str | None:
    """With colons or hyphens, or as Cisco, Huawei, HP or BSD write it, or bare."""
    if not re.fullmatch(r"x{1,2}([:-]x{1,2}){5}|x{4}([.-]x{4}){2}|x{6}-?x{6}".replace(
            "x", "[0-9a-fA-F]"), text):
        return None
    octets = bytes.fromhex("".join(group.zfill(2) for group in re.split("[:.-]", text)))
    return None if octets[0] & 1 else octets.hex(":")


def _modem(text: str) -> str | None:
    """Written as the feed writes it."""
    address, percent, interface = text.partition("%")
    if not text or (percent and not interface):
        return None
    if address.startswith("[") and address.endswith("]"):
        address = address[1:-1]
    return f"{ip_address(address) if address else ''}{percent}{interface}"


def _datapath(text: str) -> int | None:
    return int(text, 16) if re.fullmatch("(0[xX])?[0-9a-fA-F]{1,16}", text) else None


def _port(text: str) -> PortName | None:
    name, at, switch = text.partition("@")
    datapath = _datapath(switch)
    return PortName(name, datapath) if name and (datapath is not None or not at) else None


NAME = Type("a gateway's name, of 1 to 48 characters from A-Z a-z 0-9 _ . -",
            _matching("[A-Za-z0-9_.-]{1,48}"))
PATH = Type("a file's name", _matching("[^\0-\x1f]*"))
PERCENT = Type("a percentage from 0 to 100",
               lambda text: float(_scaled(text, _PERCENTS, 100)),
               lambda value: _decimal(value) + "%")
ADDRESS = Type("an IP address, or the absolute path of a Unix socket",
               lambda text: text if text.startswith("/") else str(ip_address(text)))
MAC = Type("a unicast MAC address of six bytes, such as 02:00:24:00:00:01", _mac)
MODEM = Type("ADDRESS, ADDRESS%INTERFACE or %INTERFACE", _modem)
DATAPATH = Type("a switch's datapath id, of up to 16 hex digits", _datapath, "{:016x}".format)
PORT = Type("a switch port's name or number, perhaps followed by @ and a datapath id", _port)
