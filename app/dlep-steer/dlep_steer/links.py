"""What the feed has said of each destination. It does no I/O, and is told the time in seconds."""
import math
from collections.abc import Iterable, Mapping

from dlepfeed import Event, EventType, Link

ETHERNET_MAC_LENGTH = len("02:00:00:00:01:01")


def is_steerable(mac: str) -> bool:
    """OpenFlow cannot match an EUI-64, and a group has no one best modem."""
    return len(mac) == ETHERNET_MAC_LENGTH and not int(mac[:2], 16) & 1


def _ends_at_its_mac(link: Link) -> bool:
    """RFC 8703's identifier names what lies beyond the MAC, a stateless radio's a way to it."""
    return not link.link_id or link.modem.protocol == "stateless"


class Watcher:
    """Is told of destinations that need a new look."""

    def touch(self, macs: Iterable[str]) -> None:
        raise NotImplementedError

    def lose(self, mac: str, link: Link) -> None:
        raise NotImplementedError


class Links:
    """A destination is the MAC that frames are sent to: a radio's router, if `routers` has one.

    The feed is a graceful one, so links outlive their gateway. The grace says for how long.
    """

    def __init__(self, routers: Mapping[str, str], grace_s: float, now: float) -> None:
        self._routers = routers
        self._grace_s = grace_s
        self.by_mac: dict[str, dict[tuple[int, str, str | None], Link]] = {}
        self.watchers: set[Watcher] = set()
        self.syncing = False  # nothing can be decided in the midst of a resync
        # Destinations without a link whose flows stay as they are until the grace ends.
        self.orphans: set[str] = set()
        self._has_heard = False  # of any link, since the grace began
        self._in_grace = True
        self._grace_end = now + grace_s  # at first there may be no gateway

    @property
    def deadline(self) -> float:
        return self._grace_end if self._in_grace and not self.syncing else math.inf

    def apply(self, event: Event, now: float) -> None:
        if event.link:
            if _ends_at_its_mac(event.link):
                self._apply_link(event.type, event.link)
        elif event.type in (EventType.RESYNC, EventType.SYNCED):
            self.syncing = event.type is EventType.RESYNC
        elif event.type in (EventType.GATEWAY_LOST, EventType.GATEWAY_STOPPED):
            # A gateway that ends again before it has reported anything prolongs nothing.
            if self._has_heard or not self._in_grace:
                self._grace_end = now + self._grace_s
            self._in_grace, self._has_heard, self.syncing = True, False, False

    def note_confirmation(self) -> None:
        """A new gateway has confirmed something, for which the feed has no event."""
        self._has_heard = True

    def _apply_link(self, kind: EventType, link: Link) -> None:
        mac = self._routers.get(link.mac, link.mac)
        key = link.modem.id, link.mac, link.link_id
        if kind is not EventType.DOWN:
            self._has_heard = True
            if is_steerable(mac):
                self.by_mac.setdefault(mac, {})[key] = link
                self.orphans.discard(mac)
                self._touch((mac,))
        elif (links := self.by_mac.get(mac)) and links.pop(key, None):
            if not links:
                del self.by_mac[mac]
                if link.stale and self._grace_s == math.inf:  # which outlasts the gateway's hold
                    self.orphans.add(mac)
            for watcher in self.watchers:
                watcher.lose(mac, link)

    def _touch(self, macs: Iterable[str]) -> None:
        for watcher in self.watchers:
            watcher.touch(macs)

    def found_in_switch(self, macs: Iterable[str]) -> None:
        """While there is no gateway to ask, an earlier run's flows get the grace too."""
        if self._in_grace:
            self.orphans.update(mac for mac in macs if mac not in self.by_mac)

    def end_grace(self) -> None:
        """From now on a flow without a link is removed. The caller drops the stale links."""
        self._in_grace = False
        self._touch(self.orphans)
        self.orphans.clear()
