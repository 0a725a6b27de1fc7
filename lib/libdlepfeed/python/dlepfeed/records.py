"""The records. They are immutable and outlive their feed. convert.c fills them in this order."""
from collections.abc import Mapping
from enum import Enum
from types import MappingProxyType
from typing import NamedTuple

from .growing import Growing

Attributes = Mapping[str, int | bool | str | bytes]
_NO_ATTRIBUTES: Attributes = MappingProxyType({})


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
    NEIGHBOR_UP = "neighbor-up"
    NEIGHBOR_UPDATE = "neighbor-update"
    NEIGHBOR_DOWN = "neighbor-down"

    __hash__ = str.__hash__

    def __str__(self) -> str:
        return str(self.value)


class _Metrics(NamedTuple):
    """In the order of enum dlepfeed_metric."""
    mdrr: int | None = None  # maximum data rate to receive, bits a second
    mdrt: int | None = None  # and to transmit
    cdrr: int | None = None  # current data rate
    cdrt: int | None = None
    latency: int | None = None  # microseconds
    resources: int | None = None  # percent
    rlqr: int | None = None  # relative link quality, 0 to 100
    rlqt: int | None = None
    mtu: int | None = None


class Metrics(Growing, _Metrics):  # type: ignore[misc]
    """One that the modem did not declare is None."""
    latency_min: int | None = None  # microseconds
    latency_max: int | None = None
    hop_count: int | None = None  # 255 is an unknown number above one
    resources_rx: int | None = None  # percent, of a draft-14 modem
    resources_tx: int | None = None


class Queue(NamedTuple):
    """One that the modem can pause (RFC 8651)."""
    index: int  # type: ignore[assignment]
    size: int  # bytes
    dscps: frozenset[int]  # queue zero also takes those that none lists
    paused: bool  # modem-wide; for a link ask is_paused
    pauses: int  # how many modem-wide Pauses it has had
    changed: int  # the serial number of the last modem-wide Pause or Restart for it


class Match(NamedTuple):
    """One flow of a traffic classification (RFC 9892). An empty set is a wildcard, like VLAN 0."""
    tid: int
    fid: int
    kind: str  # "diffserv", "ethernet", or "nothing" for a classification without flows
    dscps: frozenset[int]
    vlan: int
    pcps: frozenset[int]


class Window(NamedTuple):
    """A credit window (RFC 9893), as running totals of bytes modulo 2**64."""
    fid: int
    granted: int
    spent: int  # reported as sent, or forfeited
    max: int


class ModemFlow(NamedTuple):
    """Empty for a modem without flow control."""
    epoch: int = 0  # tells this session's totals from any other's
    uses_credit: bool = False
    queues: tuple[Queue, ...] = ()
    matches: tuple[Match, ...] = ()
    windows: tuple[Window, ...] = ()


class LinkFlow(NamedTuple):
    """What the modem has said of one destination alone."""
    tid: int | None = None
    paused: frozenset[int] = frozenset()  # queue indexes, unless a `changed` is above `as_of`
    as_of: int = 0
    pauses: int = 0


class _Modem(NamedTuple):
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


class Modem(Growing, _Modem):  # type: ignore[misc]
    """One session with a modem."""
    protocol: str = "dlep"
    attributes: Attributes = _NO_ATTRIBUTES
    flow: ModemFlow = ModemFlow()
    stale: bool = False  # for a graceful Feed: an earlier gateway's, and not confirmed


class _Link(NamedTuple):
    modem: Modem
    mac: str
    metrics: Metrics
    addresses: tuple[str, ...]
    subnets: tuple[str, ...]


class Link(Growing, _Link):  # type: ignore[misc]
    """One destination as reached through one modem. A Down has only modem, mac and link_id."""
    link_id: str | None = None  # in hex; as in dlepfeed.h, its meaning depends on the protocol
    attributes: Attributes = _NO_ATTRIBUTES
    flow: LinkFlow = LinkFlow()
    stale: bool = False


class Field(NamedTuple):
    """A member of a DTN neighbour's service."""
    type: str  # "boolean", "uint64" and so on, or "constructed"
    tag: int
    value: "bool | int | float | str | bytes | tuple[Field, ...]"  # a string is as it was sent


class Service(NamedTuple):
    type: str  # "tcp", "udp", "dccp", "private" or "unknown"
    tag: int
    address: str | None  # of a convergence layer: an IP address, or a host's name
    port: int | None
    service_code: int | None  # DCCP's
    value: bytes  # its content, as on the wire
    fields: tuple[Field, ...] | None  # None if that is not made of fields


class _Neighbor(NamedTuple):
    eid: str  # empty if it sends none
    address: str
    interface: str
    bidirectional: bool
    period: int | None  # seconds between its beacons, if it tells; zero promises none
    services: tuple[Service, ...]


class Neighbor(Growing, _Neighbor):  # type: ignore[misc]
    """A DTN node that IPND has found."""
    stale: bool = False


class _Event(NamedTuple):
    type: EventType
    time_ns: int  # as time.monotonic_ns(): when the gateway committed it
    modem: Modem | None
    link: Link | None


class Event(Growing, _Event):  # type: ignore[misc]
    neighbor: Neighbor | None = None


class _Snapshot(NamedTuple):
    modems: list[Modem]
    links: list[Link]


class Snapshot(Growing, _Snapshot):  # type: ignore[misc]
    neighbors: tuple[Neighbor, ...] = ()


class Answer(NamedTuple):
    """What a modem answered to a request."""
    status: int  # RFC 8175's code; anything but zero is a refusal
    status_name: str
    status_text: str
    metrics: Metrics
    addresses: tuple[str, ...]
    subnets: tuple[str, ...]
