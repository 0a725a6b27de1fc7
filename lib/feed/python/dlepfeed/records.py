"""The records. They are immutable and outlive their feed. convert.c fills them in this order."""
from enum import Enum
from typing import NamedTuple


class EventType(str, Enum):
    """Each equals its name in the manual, so `event.type == "up"` works too."""
    UP = "up"
    UPDATE = "update"
    DOWN = "down"
    MODEM_UP = "modem-up"
    MODEM_UPDATE = "modem-update"
    MODEM_DOWN = "modem-down"
    SYNCED = "synced"
    RESYNC = "resync"
    GATEWAY_LOST = "gateway-lost"
    GATEWAY_STOPPED = "gateway-stopped"
    GATEWAY_BACK = "gateway-back"

    __hash__ = str.__hash__

    def __str__(self) -> str:
        return str(self.value)


class Metrics(NamedTuple):
    """In the order of enum dlepfeed_metric. One that the modem did not declare is None."""
    mdrr: int | None = None  # maximum data rate to receive, bits a second
    mdrt: int | None = None  # and to transmit
    cdrr: int | None = None  # current data rate
    cdrt: int | None = None
    latency: int | None = None  # microseconds
    resources: int | None = None  # percent
    rlqr: int | None = None  # relative link quality, 0 to 100
    rlqt: int | None = None
    mtu: int | None = None


class Modem(NamedTuple):
    """One session with a modem."""
    id: int  # one gateway process never uses it for another session
    name: str  # "192.0.2.2:854%g0"
    address: str
    port: int
    interface: str
    peer_type: str
    secured_medium: bool
    tls: bool
    extensions: tuple[int, ...]
    metrics: Metrics
    addresses: tuple[str, ...]
    subnets: tuple[str, ...]


class Link(NamedTuple):
    """One destination as reached through one modem. A Down fills in only `modem` and `mac`."""
    modem: Modem
    mac: str
    metrics: Metrics
    addresses: tuple[str, ...]
    subnets: tuple[str, ...]


class Event(NamedTuple):
    type: EventType
    time_ns: int  # as time.monotonic_ns(): when the gateway committed it
    modem: Modem | None
    link: Link | None


class Snapshot(NamedTuple):
    modems: list[Modem]
    links: list[Link]


class Answer(NamedTuple):
    """What a modem answered to a request."""
    status: int  # RFC 8175's code; anything but zero is a refusal
    status_name: str
    status_text: str
    metrics: Metrics
    addresses: tuple[str, ...]
    subnets: tuple[str, ...]
