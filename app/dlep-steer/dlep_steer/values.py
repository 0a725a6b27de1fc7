"""The types of settings. Numbers, times, addresses and lists go through dlepgw's own parsers."""
import math
import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from dlepfeed import _settings

from .links import is_steerable
from .ports import PortName

NS_PER_S = 10**9
LONGEST_S = 3650 * 86400  # of a time that is not inf


class BadSetting(ValueError):
    pass


class Value(NamedTuple):
    value: Any
    text: str  # which reads back as the same value


Type = Callable[[str], Value]  # raises a ValueError that says what was expected


def _shared(name: str, convert: Callable[[int], Any], most: int = 0, *choices: str) -> Type:
    def read(text: str) -> Value:
        number, written = _settings.parse_number((name, most, choices), text)
        return Value(convert(number), written)
    return read


def number(most: int) -> Type:
    return _shared("count", int, most)


def duration(most_s: int) -> Type:
    """In seconds."""
    return _shared("duration", lambda ns: ns / NS_PER_S, most_s * NS_PER_S)


def duration_or_inf(text: str) -> Value:
    try:
        return Value(math.inf, "inf") if text.lower() == "inf" else duration(LONGEST_S)(text)
    except ValueError as error:
        raise BadSetting(f"{error}; or give inf") from None


def choice(*words: str) -> Type:
    return _shared("choice", words.__getitem__, 0, *words)


def list_of(item_type: Type) -> Type:
    def read(text: str) -> Value:
        items = [item_type(item) for item in _settings.split_list(text)]
        return Value([item.value for item in items], ",".join(item.text for item in items))
    return read


def _own(expected: str, parse: Callable[[str], Any], write: Callable[[Any], str] = str) -> Type:
    """`parse` returns None for a text that is no such value."""
    def read(text: str) -> Value:
        if (value := parse(text)) is None:
            raise BadSetting(f"{text[:60]!r} is not {expected}")
        return Value(value, write(value))
    return read


def _mac(text: str) -> str | None:
    mac = _settings.parse_mac(text)
    return mac if mac and is_steerable(mac) else None


def _modem(text: str) -> str | None:
    """Written as the feed writes it."""
    given, percent, interface = text.partition("%")
    if not text or (percent and not interface):
        return None
    address = given and _settings.parse_address(re.sub(r"^\[(.*)\]$", r"\1", given))
    return None if address is None else f"{address}{percent}{interface}"


def _datapath(text: str) -> int | None:
    return int(text, 16) if re.fullmatch("(0[xX])?[0-9a-fA-F]{1,16}", text) else None


def _port(text: str) -> PortName | None:
    name, at, switch = text.partition("@")
    datapath = _datapath(switch)
    return PortName(name, datapath) if name and (datapath is not None or not at) else None


NAME = _own("a gateway's name, of 1 to 48 characters from A-Z a-z 0-9 _ . -",
            lambda text: text if re.fullmatch("[A-Za-z0-9_.-]{1,48}", text) else None)
PATH = _own("a file's name",
            lambda text: None if re.search("[\0-\x1f]", text) else text and os.path.abspath(text))
PERCENT = _shared("percent", lambda hundredths: hundredths / 100)
ADDRESS = _own("an IP address, or the absolute path of a Unix socket",
               lambda text: text if text.startswith("/") else _settings.parse_address(text))
MAC = _own("a unicast MAC address of six bytes, such as 02:00:24:00:00:01", _mac)
MODEM = _own("ADDRESS, ADDRESS%INTERFACE or %INTERFACE", _modem)
DATAPATH = _own("a switch's datapath id, of up to 16 hex digits", _datapath, "{:016x}".format)
PORT = _own("a switch port's name or number, perhaps followed by @ and a datapath id", _port)
