"""Which port each destination's traffic takes. It does no I/O, and is told the time in seconds."""
import math
from collections.abc import Mapping
from dataclasses import dataclass

from dlepfeed import Event, EventType, Link, Metrics, Modem

FRAME_BITS = 1500 * 8
ETHERNET_MAC_LENGTH = len("02:00:00:00:01:01")
UNKNOWN_PORT = 0  # no switch has it: it stands for a flow that must be written again


def cost(metrics: Metrics) -> float:
    """Microseconds to deliver a full frame, if quality is the chance that an attempt succeeds."""
    quality = next(value for value in (metrics.rlqt, metrics.rlqr, 100) if value is not None)
    if not metrics.cdrt or not quality:
        return math.inf
    return ((metrics.latency or 0) + FRAME_BITS * 1e6 / metrics.cdrt) * 100 / quality


def _is_steerable(mac: str) -> bool:
    """OpenFlow cannot match an EUI-64, and a group has no one best modem."""
    return len(mac) == ETHERNET_MAC_LENGTH and not int(mac[:2], 16) & 1


def _ends_at_its_mac(link: Link) -> bool:
    """RFC 8703's identifier names what lies beyond the MAC, a stateless radio's a way to it."""
    return not link.link_id or link.modem.protocol == "stateless"


@dataclass(frozen=True)
class Policy:
    margin_percent: float
    hold_s: float
    grace_s: float

    def __post_init__(self) -> None:
        if math.isnan(self.margin_percent + self.hold_s + self.grace_s):
            raise ValueError("margin, hold and grace must be numbers")


class Steering:
    """Its inputs mark destinations, and `decide` says which of their flows must change."""

    def __init__(self, policy: Policy, now: float) -> None:
        self._policy = policy
        self._ports: Mapping[str, int] = {}
        self._links: dict[str, dict[tuple[int, str | None], Link]] = {}  # by MAC, modem and id
        self._chosen: dict[str, int] = {}  # it outlives the switch
        self._installed: dict[str, int] = {}
        self._marked: set[str] = set()
        # Since when a port has beaten the margin, by MAC and port. The oldest is first.
        self._challenges: dict[tuple[str, int], float] = {}
        self._challengers: dict[str, set[int]] = {}  # those ports, by MAC
        # Flows whose gateway ended, and of which no later one has said anything.
        self._stale: set[str] = set()
        self._grace_end = now + policy.grace_s  # at first there may be no gateway
        self._in_grace = True
        self._syncing = False

    def apply(self, event: Event, now: float) -> None:
        if event.link:
            if _ends_at_its_mac(event.link):
                self._apply_link(event.type, event.link)
        elif event.type in (EventType.RESYNC, EventType.SYNCED):
            self._syncing = event.type is EventType.RESYNC
        elif event.type in (EventType.GATEWAY_LOST, EventType.GATEWAY_STOPPED):
            # A gateway that ends again before it has reported anything prolongs nothing.
            if self._links or not self._in_grace:
                self._grace_end = now + self._policy.grace_s
            self._in_grace, self._syncing = True, False
            self._stale.update(self._links)
            self._links.clear()
            self._challenges.clear()
            self._challengers.clear()

    def _apply_link(self, kind: EventType, link: Link) -> None:
        mac = link.mac
        if kind is not EventType.DOWN:
            if not _is_steerable(mac):
                return
            self._links.setdefault(mac, {})[link.modem.id, link.link_id] = link
            self._stale.discard(mac)
        elif links := self._links.get(mac):
            links.pop((link.modem.id, link.link_id), None)
            # Here, because its Up may be in the same batch.
            self._challenges.pop((mac, self.port_of(link.modem)), None)
            if not links:
                del self._links[mac]
        self._marked.add(mac)

    def end_grace(self) -> None:
        """From now on a flow without a link is removed."""
        self._in_grace = False
        self._marked |= self._stale
        self._stale.clear()

    def set_ports(self, ports: Mapping[str, int]) -> None:
        """The switch's working ports, by ADDRESS%INTERFACE, ADDRESS or %INTERFACE."""
        if ports != self._ports:
            self._ports = ports
            self._marked.update(self._links, self._chosen)

    def port_of(self, modem: Modem) -> int:
        """UNKNOWN_PORT if none that works leads to it."""
        for key in (f"{modem.address}%{modem.interface}", modem.address, f"%{modem.interface}"):
            if key in self._ports:
                return self._ports[key]
        return UNKNOWN_PORT

    def adopt(self, flows: Mapping[str, int]) -> None:
        """What a switch holds as it connects. An earlier run's choices keep their margin."""
        self._installed = dict(flows)
        self._chosen = {**flows, **self._chosen}
        self._marked.update(self._links, self._chosen)
        if self._in_grace:
            self._stale.update(mac for mac in flows if mac not in self._links)

    def doubt(self, mac: str) -> None:
        """The switch has removed this flow, perhaps for someone else."""
        if mac in self._installed:
            self._installed[mac] = UNKNOWN_PORT
            self._marked.add(mac)

    @property
    def deadline(self) -> float:
        """When to call `decide` even if nothing happens."""
        if self._syncing:
            return math.inf
        return min(next(iter(self._challenges.values()), math.inf) + self._policy.hold_s,
                   self._grace_end if self._in_grace else math.inf)

    def decide(self, now: float) -> dict[str, int | None]:
        """New ports by MAC, and None for each flow to remove. They then count as installed."""
        changes: dict[str, int | None] = {}
        if self._syncing:
            return changes
        if self._in_grace and now >= self._grace_end:
            self.end_grace()
        for (mac, _), since in self._challenges.items():
            if now < since + self._policy.hold_s:
                break
            self._marked.add(mac)
        for mac in self._marked:
            port = self._choose(mac, now)
            if port != self._installed.get(mac):
                changes[mac] = port
            if port is None:
                self._chosen.pop(mac, None)
                self._installed.pop(mac, None)
            else:
                self._chosen[mac] = self._installed[mac] = port
        self._marked.clear()
        return changes

    def _choose(self, mac: str, now: float) -> int | None:
        current = self._chosen.get(mac, UNKNOWN_PORT)
        if mac in self._stale:
            return current if current and current in self._ports.values() else None
        costs: dict[int, float] = {}
        for link in self._links.get(mac, {}).values():
            if port := self.port_of(link.modem):
                costs[port] = min(cost(link.metrics), costs.get(port, math.inf))
        candidates = list(costs)
        if costs.get(current, math.inf) < math.inf:
            candidates = self._challenge(mac, costs, current, now) or [current]
        best = min(candidates, key=lambda port: (costs[port], port != current, port), default=None)
        self._challenge(mac, costs, best, now)
        return best

    def _challenge(self, mac: str, costs: dict[int, float], holder: int | None,
                   now: float) -> list[int]:
        """Notes the ports that beat the holder by the margin. Returns those that have lasted."""
        bar = costs[holder] * (1 - self._policy.margin_percent / 100) if holder else 0
        ports = {port for port in costs if costs[port] < bar}
        for port in self._challengers.pop(mac, set()) - ports:
            self._challenges.pop((mac, port), None)
        if ports:
            self._challengers[mac] = ports
        return [port for port in ports
                if now >= self._challenges.setdefault((mac, port), now) + self._policy.hold_s]
