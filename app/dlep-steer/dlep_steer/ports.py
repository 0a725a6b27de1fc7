"""Which working port of one switch leads to each modem."""
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

NO_PORT = 0  # no switch has it
NAME_BYTES_MAX = 15  # OpenFlow 1.3 cuts longer names
_CONFIG_DEAD = 1 << 0 | 1 << 5  # OFPPC_PORT_DOWN, OFPPC_NO_FWD
_STATE_DEAD = 1 << 0 | 1 << 1  # OFPPS_LINK_DOWN, OFPPS_BLOCKED
_STATE_LIVE = 1 << 2


class PortName(NamedTuple):
    """A port as the settings name it."""
    name: str  # or its number
    datapath: int | None = None  # of the only switch that it is meant for

    def __str__(self) -> str:
        return self.name if self.datapath is None else f"{self.name}@{self.datapath:016x}"


class Port(NamedTuple):
    """A port as the switch describes it."""
    number: int
    name: bytes
    config: int
    state: int


class PortMap:
    """`takes_numbers` says whether a number that names no switch is meant for this one."""

    def __init__(self, modems: Mapping[str, Sequence[PortName]], datapath: int,
                 takes_numbers: bool) -> None:
        self._names = {
            modem: [port.name for port in ports if port.datapath == datapath]
            or [port.name for port in ports
                if port.datapath is None and (takes_numbers or not port.name.isdigit())]
            for modem, ports in modems.items()}
        self._reports_liveness = False
        self.missing: set[str] = set()  # the names, for modems to which no port was found

    def resolve(self, described: Iterable[Port]) -> dict[str, int]:
        """By modem, the first of its ports that works, or NO_PORT."""
        ports = list(described)
        # A switch without fast failover groups need never set OFPPS_LIVE.
        self._reports_liveness |= any(port.state & _STATE_LIVE for port in ports)
        named: dict[bytes, list[Port]] = {}
        for port in ports:
            for name in {port.name, b"%d" % port.number}:
                named.setdefault(name, []).append(port)
        numbers, self.missing = {}, set()
        for modem, names in self._names.items():
            matches = [named.get(name.encode()[:NAME_BYTES_MAX], []) for name in names]
            found = [match[0] for match in matches if len(match) == 1]
            numbers[modem] = next((port.number for port in found if self._works(port)), NO_PORT)
            if names and not found:
                self.missing.add(" or ".join(names))
        return numbers

    def _works(self, port: Port) -> bool:
        return (not port.config & _CONFIG_DEAD and not port.state & _STATE_DEAD
                and bool(port.state & _STATE_LIVE or not self._reports_liveness))
