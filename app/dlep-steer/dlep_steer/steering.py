"""Which port of one switch each destination's traffic takes. It does no I/O."""
import math
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from itertools import islice, takewhile
from typing import NamedTuple

from dlepfeed import Link, Metrics, Modem

from .links import Links, Watcher
from .ports import NO_PORT

FRAME_BITS = 1500 * 8
DECISIONS_PER_TURN = 1000  # so that the switches are served in between


def cost(metrics: Metrics) -> float:
    """Microseconds to deliver a full frame, if quality is the chance that an attempt succeeds."""
    quality = next(value for value in (metrics.rlqt, metrics.rlqr, 100) if value is not None)
    if not metrics.cdrt or not quality:
        return math.inf
    return ((metrics.latency or 0) + FRAME_BITS * 1e6 / metrics.cdrt) * 100 / quality


class Policy(NamedTuple):
    margin_percent: float
    hold_s: float


class Steering(Watcher):
    """Its inputs mark destinations, and `decide` says which of their flows must change.

    `flows` are those that the switch holds, and `earlier` are choices that it lacks. Both keep
    their margin.
    """

    def __init__(self, links: Links, policy: Policy, flows: Mapping[str, int],
                 earlier: Mapping[str, int]) -> None:
        self._links = links
        self._policy = policy
        self._ports: Mapping[str, int] = {}
        self._chosen = dict(flows)
        self._earlier = dict(earlier)
        self._marked = {*links.by_mac, *flows, *earlier}
        # Since when a port has beaten the margin, by MAC and port. The oldest is first; a plain
        # dict would search for it past all that were removed.
        self._challenges: OrderedDict[tuple[str, int], float] = OrderedDict()
        self._challengers: dict[str, set[int]] = {}  # those ports, by MAC
        links.watchers.add(self)

    def close(self) -> dict[str, int]:
        """Returns the choices, for when the switch is back."""
        self._links.watchers.discard(self)
        return {**self._chosen, **self._earlier}

    def touch(self, macs: Iterable[str]) -> None:
        self._marked.update(macs)

    def lose(self, mac: str, link: Link) -> None:
        if mac in self._challengers:  # its Up may follow at once
            self._challenges.pop((mac, self._port_of(link.modem)), None)
        self._marked.add(mac)

    def set_ports(self, ports: Mapping[str, int]) -> None:
        """The switch's working ports, by ADDRESS%INTERFACE, ADDRESS or %INTERFACE."""
        if ports != self._ports:
            self._ports = ports
            self._marked.update(self._links.by_mac, self._chosen)

    def _port_of(self, modem: Modem) -> int:
        for key in (f"{modem.address}%{modem.interface}", modem.address, f"%{modem.interface}"):
            if key in self._ports:
                return self._ports[key]
        return NO_PORT

    @property
    def is_settled(self) -> bool:
        return not self._marked

    @property
    def deadline(self) -> float:
        """When to call `decide` even if nothing happens."""
        if self._links.syncing:
            return math.inf
        if self._marked:
            return -math.inf
        return next(iter(self._challenges.values()), math.inf) + self._policy.hold_s

    def decide(self, now: float) -> dict[str, int | None]:
        """New ports by MAC, and None for each flow to remove."""
        changes: dict[str, int | None] = {}
        if self._links.syncing:
            return changes
        due = takewhile(lambda item: now >= item[1] + self._policy.hold_s, self._challenges.items())
        macs = [mac for (mac, _), _ in islice(due, DECISIONS_PER_TURN)]
        macs += (self._marked.pop() for _ in range(min(len(self._marked), DECISIONS_PER_TURN)))
        for mac in macs:
            port = self._choose(mac, self._earlier.pop(mac, 0) or self._chosen.get(mac, 0), now)
            if port != self._chosen.get(mac):
                changes[mac] = port
                if port is None:
                    del self._chosen[mac]
                else:
                    self._chosen[mac] = port
        return changes

    def _choose(self, mac: str, current: int, now: float) -> int | None:
        if not (links := self._links.by_mac.get(mac)):
            if mac in self._challengers:
                self._challenge(mac, {}, None, now)
            stays = current and mac in self._links.orphans and current in self._ports.values()
            return current if stays else None
        costs: dict[int, float] = {}
        for link in links.values():
            if port := self._port_of(link.modem):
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
