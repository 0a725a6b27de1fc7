"""Makes one switch's flows what they should be, and keeps them so. It does no I/O.

Changes go out in batches that each end with a barrier. The reply confirms those that met no error,
and makes room for the next batch, so a slow switch gets only the latest choice for each flow.

OpenFlow has no Add that spares an existing flow; OFPFF_CHECK_OVERLAP lets an identical one pass.
So a survey for other owners' flows goes before all Adds.
"""
import math
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count

from . import openflow
from .openflow import COOKIE, Command, Flow, Place, Query

BATCH = 500  # changes
WINDOW = 3  # batches that await their barrier
FIRST_RETRY_S = 0.5
LAST_RETRY_S = 8.0
AUDIT_S = 5.0  # between counts of our flows in the switch
RECOUNT_S = 1.0
XID_MASK = 2**32 - 1

Key = tuple[Place, str]  # of a flow
Macs = OrderedDict[str, None]  # a queue without repeats


def _take(macs: Macs, most: int) -> list[str]:
    return [macs.popitem(last=False)[0] for _ in range(min(most, len(macs)))]


@dataclass
class _Listing:
    xid: int
    flows: list[Flow] = field(default_factory=list)
    changed: set[str] = field(default_factory=set)  # since the request, so `flows` are outdated


@dataclass
class _Survey:
    macs: list[str]
    xids: set[int]
    taken: dict[str, int] = field(default_factory=dict)  # other owners' cookies, by MAC
    failed: bool = False


class FlowTable:
    """`adopted` gets our flows, and those of a run with another place, once they are listed."""

    def __init__(self, place: Place, first_xid: int,
                 adopted: Callable[[Mapping[str, int], Mapping[str, int]], None],
                 warn: Callable[[str, str], None]) -> None:
        self._place = place
        self._adopted = adopted
        self._warn = warn  # takes a cause and its details
        self._xids = (xid & XID_MASK for xid in count(first_xid))
        self._is_adopted = False
        self._wanted: dict[str, int] = {}
        self._installed: dict[str, int] = {}  # once the batches under way are done
        self._doubtful: set[str] = set()  # the switch may have a flow of ours, to any port
        self._strays: list[Key] = []  # ours, in another place
        self._kept_strays: list[Key] = []  # whose removal was refused, until the next audit
        self._unmanaged = 0  # flows with our cookie in our table that we did not write

        # A destination whose flow differs moves through these.
        self._changed = Macs()
        self._unsurveyed = Macs()
        self._survey: _Survey | None = None
        self._cleared = Macs()  # for an Add
        self._batches: dict[int, dict[int, Key]] = {}  # by the barrier's xid, then by their own
        self._refused = Macs()

        self._on_trial: set[str] = set()  # the refused ones that were last tried again
        self._retry_at, self._retry_s = math.inf, FIRST_RETRY_S
        self._listing: _Listing | None = None
        self._needs_listing = True
        self._count: tuple[int, range] | None = None  # the request's xid, and the right answers
        self._miscounted = False
        self._audit_at = -math.inf

    def want(self, changes: Mapping[str, int | None]) -> None:
        for mac, port in changes.items():
            if port is None:
                self._wanted.pop(mac, None)
            else:
                self._wanted[mac] = port
            self._refused.pop(mac, None)
            self._changed[mac] = None

    @property
    def awaits_reply(self) -> bool:
        return bool(self._batches or self._survey or self._listing or self._count)

    @property
    def deadline(self) -> float:
        """When to call `requests` even if no reply comes."""
        if (self._changed or self._cleared) and len(self._batches) < WINDOW:
            return -math.inf
        return min(self._retry_at, math.inf if self.awaits_reply else self._audit_at)

    def keepalive(self) -> bytes:
        return openflow.echo(next(self._xids))

    # To the switch

    def requests(self, now: float, is_settled: bool) -> bytes:
        """What to send now. `is_settled` says that no choice is still to be made."""
        if now >= self._retry_at:
            self._retry(now)
        out = self._batch(is_settled) if len(self._batches) < WINDOW else b""
        if self._unsurveyed and not self._survey and not self._cleared:
            out += self._start_survey()
        if now >= self._audit_at and not self.awaits_reply:
            self._audit_at = now + AUDIT_S
            out += self._audit()
        return out

    def _batch(self, is_settled: bool) -> bytes:
        """Moves and removals go first, as they are what stops frames from being lost."""
        changes: list[tuple[Command, Place, str]] = []
        for mac in _take(self._changed, BATCH):
            port = self._wanted.get(mac)
            if port == self._installed.get(mac) and mac not in self._doubtful:
                continue
            if port is None:
                changes.append((Command.DELETE_STRICT, self._place, mac))
            elif mac in self._installed:
                changes.append((Command.MODIFY_STRICT, self._place, mac))
            elif mac not in self._cleared:
                self._unsurveyed[mac] = None
        changes += ((Command.ADD, self._place, mac)
                    for mac in _take(self._cleared, BATCH - len(changes))
                    if mac in self._wanted and mac not in self._installed)
        # Strays carry the traffic until their successors are written.
        if is_settled and not (changes or self._changed or self._unsurveyed or self._survey
                               or self._cleared):
            changes = [(Command.DELETE_STRICT, *stray) for stray in self._strays[-BATCH:]]
            del self._strays[-BATCH:]
        if not changes:
            return b""
        keys: dict[int, Key] = {}
        out = [self._write(*change, keys) for change in changes]
        self._batches[xid := next(self._xids)] = keys
        return b"".join(out) + openflow.barrier(xid)

    def _write(self, command: Command, place: Place, mac: str, keys: dict[int, Key]) -> bytes:
        xid, port = next(self._xids), None
        keys[xid] = place, mac
        if place == self._place:
            self._doubtful.discard(mac)
            if self._listing:
                self._listing.changed.add(mac)
            if command is Command.DELETE_STRICT:
                self._installed.pop(mac, None)
            else:
                port = self._installed[mac] = self._wanted[mac]
        return openflow.flow_mod(xid, command, place, mac, port)

    def _start_survey(self) -> bytes:
        """Each query makes Open vSwitch walk the table, so many Adds share a fixed number."""
        macs = _take(self._unsurveyed, len(self._unsurveyed))
        filters: list[tuple[int, int, str | None]] = (
            [(0, 0, mac) for mac in macs] if len(macs) < openflow.COOKIE_BITS else
            [(cookie, mask, None) for cookie, mask in openflow.other_cookies()])
        queries = {next(self._xids): each for each in filters}
        self._survey = _Survey(macs, set(queries))
        return b"".join(openflow.query(xid, Query.FLOWS, self._place.table, *each)
                        for xid, each in queries.items())

    def _audit(self) -> bytes:
        """A switch tells nobody when another's Add replaces a flow, but the count shows it."""
        xid = next(self._xids)
        self._strays, self._kept_strays = self._strays + self._kept_strays, []
        if self._needs_listing:
            self._listing = _Listing(xid)
            return openflow.query(xid, Query.FLOWS, openflow.ALL_TABLES)
        least = len(self._installed) + self._unmanaged
        self._count = xid, range(least, least + len(self._doubtful) + len(self._strays) + 1)
        return openflow.query(xid, Query.COUNT, self._place.table)

    def _retry(self, now: float) -> None:
        """One batch at a time, in turn, since a table that is full refuses them all."""
        self._on_trial = set(_take(self._refused, BATCH))
        self._changed.update(dict.fromkeys(self._on_trial))
        self._retry_s = min(2 * self._retry_s, LAST_RETRY_S) if self._on_trial else FIRST_RETRY_S
        self._retry_at = now + self._retry_s if self._on_trial else math.inf

    def _refuse(self, mac: str, now: float) -> None:
        self._refused[mac] = None
        self._retry_at = min(self._retry_at, now + self._retry_s)

    def _doubt(self, mac: str) -> None:
        self._installed.pop(mac, None)
        self._doubtful.add(mac)

    # From the switch. Each is true if that was a reply to a request of ours.

    def on_barrier(self, xid: int, now: float) -> bool:
        if (done := self._batches.pop(xid, None)) is None:
            return False
        if self._on_trial and any(mac in self._on_trial for _, mac in done.values()):
            self._on_trial.clear()
            self._retry_at, self._retry_s = now, FIRST_RETRY_S / 2
        return True

    def on_flows(self, xid: int, flows: Iterable[Flow], is_last: bool, now: float) -> bool:
        if self._listing and xid == self._listing.xid:
            self._listing.flows += (flow for flow in flows if flow.cookie == COOKIE)
            if is_last:
                self._end_listing(self._listing)
        elif self._survey and xid in self._survey.xids:
            self._survey.taken.update(
                (flow.mac, flow.cookie) for flow in flows
                if flow.mac and flow.place == self._place and flow.cookie != COOKIE)
            if is_last:
                self._end_query(self._survey, xid, now)
        else:
            return False
        return True

    def _end_query(self, survey: _Survey, xid: int, now: float) -> None:
        survey.xids.remove(xid)
        if survey.xids:
            return
        self._survey = None
        for mac in survey.macs:
            if mac in survey.taken:
                self._warn("another owner's flow has the same match and priority, and is left "
                           "alone", f"{mac}, cookie {survey.taken[mac]:#x}")
            if mac in survey.taken or survey.failed:
                self._refuse(mac, now)
            else:
                self._cleared[mac] = None

    def _end_listing(self, listing: _Listing) -> None:
        self._listing, self._needs_listing, self._miscounted = None, False, False
        ours = {flow.mac: flow.port for flow in listing.flows
                if flow.mac and flow.place == self._place}
        strays = [flow for flow in listing.flows if flow.place != self._place]
        self._kept_strays = []
        self._strays = [(flow.place, flow.mac) for flow in strays if flow.mac]
        self._unmanaged = sum(not flow.mac and flow.place.table == self._place.table
                              for flow in listing.flows)
        if self._is_adopted:
            suspects = {mac for mac, _ in ours.items() ^ self._installed.items()} - listing.changed
        else:
            self._is_adopted, self._installed, self._wanted = True, dict(ours), dict(ours)
            self._adopted(ours, {flow.mac: flow.port for flow in strays
                                 if flow.mac and flow.mac not in ours})
            suspects = listing.changed
        for mac in suspects:
            self._doubt(mac)
            self._changed[mac] = None

    def on_count(self, xid: int, flows: int, now: float) -> bool:
        if not self._count or xid != self._count[0]:
            return False
        is_wrong, self._count = flows not in self._count[1], None
        # News of a removal may be under way, and a listing is dear, so it takes two wrong counts.
        self._needs_listing, self._miscounted = is_wrong and self._miscounted, is_wrong
        if is_wrong:
            self._audit_at = now if self._needs_listing else now + RECOUNT_S
        return True

    def on_error(self, xid: int, error: str, now: float) -> bool:
        keys = next((keys for keys in self._batches.values() if xid in keys), None)
        if keys is not None:
            place, mac = keys.pop(xid)
            self._warn(f"the switch refused a flow: {error}", f"{mac}, which will be tried again")
            if place == self._place:
                self._doubt(mac)
                self._refuse(mac, now)
            else:
                self._kept_strays.append((place, mac))
            return True
        self._warn(f"the switch reported an error: {error}", f"for message {xid:#x}")
        if self._survey and xid in self._survey.xids:
            self._survey.failed = True
            self._end_query(self._survey, xid, now)
        elif self._listing and xid == self._listing.xid:
            self._listing = None
        elif self._count and xid == self._count[0]:
            self._count = None
        else:
            return self._batches.pop(xid, None) is not None
        return True

    def on_removal(self, flow: Flow) -> None:
        """It may be someone else's doing, or late news of our own Delete."""
        if flow.cookie != COOKIE or flow.place != self._place or not flow.mac:
            return
        if self._listing:
            self._listing.changed.add(flow.mac)
        if flow.mac in self._installed:
            self._doubt(flow.mac)
            self._changed[flow.mac] = None
