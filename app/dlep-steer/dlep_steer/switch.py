"""One connected switch: it joins os-ken's datapath to a Steering and a FlowTable."""
import logging
import math
from collections.abc import Mapping
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as parser

from .flows import XID_MASK, FlowTable
from .links import Links
from .openflow import Flow, Place
from .ports import NO_PORT, Port, PortMap
from .settings import Settings
from .steering import Policy, Steering

# Open vSwitch takes any message for a sign of life, while its own echo request may have to wait
# behind a long listing.
KEEPALIVE_S = 1.0
SILENCE_S = 60.0  # without a reply that is due, after which the connection is closed
REPEAT_S = 30.0  # between warnings with one cause
CAUSES_MAX = 256

_log = logging.getLogger("dlep-steer")


def _flow(message: Any) -> Flow:
    """From a flow's statistics."""
    fields = dict(message.match.items())
    mac = fields.get("eth_dst") if len(fields) == 1 else None
    ports = [getattr(action, "port", NO_PORT)
             for instruction in message.instructions
             for action in getattr(instruction, "actions", [None])]
    return Flow(message.cookie, Place(message.table_id, message.priority),
                mac if isinstance(mac, str) else None, ports[0] if len(ports) == 1 else NO_PORT)


def _error_name(message: Any) -> str:
    if message.type == of.OFPET_EXPERIMENTER:
        return f"error {message.exp_type} of experimenter {message.experimenter:#x}"
    return (f"{of.ofp_error_type_to_str(message.type)}, "
            f"{of.ofp_error_code_to_str(message.type, message.code)}")


class Switch:
    """`earlier` are the choices of its last connection."""

    def __init__(self, datapath: Any, settings: Settings, links: Links, takes_numbers: bool,
                 earlier: Mapping[str, int], now: float) -> None:
        self.datapath = datapath
        self._name = f"switch {datapath.id:016x}"
        self._links = links
        self._policy = Policy(settings["steering.margin"], settings["steering.hold"])
        self._earlier = earlier
        self._ports = PortMap(settings.each("modem", "port"), datapath.id, takes_numbers)
        self._ports_changed = True
        place = Place(*(settings.of_switch(datapath.id, key) for key in Place._fields))
        # Other apps count on from the datapath's xid, so ours begin half-way round.
        self._table = FlowTable(place, datapath.xid + XID_MASK // 2, self._adopt, self._warn)
        self._steering: Steering | None = None  # until the switch has listed its flows
        self._now = self._sent_at = self._heard_at = now
        self._warnings: dict[str, tuple[float, int]] = {}  # by cause: last logged, and cases since

    def close(self) -> Mapping[str, int]:
        """Returns the choices."""
        _log.warning("lost %s", self._name)
        return self._steering.close() if self._steering else self._earlier

    def _warn(self, cause: str, details: str) -> None:
        logged_at, unlogged = self._warnings.get(cause, (-math.inf, 0))
        if self._now < logged_at + REPEAT_S:
            self._warnings[cause] = logged_at, unlogged + 1
        elif cause in self._warnings or len(self._warnings) < CAUSES_MAX:
            self._warnings[cause] = self._now, 0
            _log.error("%s: %s: %s%s", self._name, cause, details,
                       f" (and {unlogged} more since the last such line)" if unlogged else "")

    def _adopt(self, flows: Mapping[str, int], strays: Mapping[str, int]) -> None:
        self._links.found_in_switch(mac for mac in (*flows, *strays) if mac not in self._earlier)
        self._steering = Steering(self._links, self._policy, flows, {**strays, **self._earlier})
        self._earlier = {}
        _log.info("steering %s, which had %d flows", self._name, len(flows))

    def receive(self, message: Any, now: float) -> None:
        table, self._now, is_reply = self._table, now, False
        if isinstance(message, parser.OFPBarrierReply):
            is_reply = table.on_barrier(message.xid, now)
        elif isinstance(message, parser.OFPFlowStatsReply):
            is_reply = table.on_flows(message.xid, map(_flow, message.body),
                                      not message.flags & of.OFPMPF_REPLY_MORE, now)
        elif isinstance(message, parser.OFPAggregateStatsReply):
            is_reply = table.on_count(message.xid, message.body.flow_count, now)
        else:
            is_reply = table.on_error(message.xid, _error_name(message), now)
        if is_reply:
            self._heard_at = now

    def note_removal(self, flow: Flow) -> None:
        self._table.on_removal(flow)

    def note_port_change(self) -> None:
        self._ports_changed = True

    def _read_ports(self, steering: Steering) -> None:
        self._ports_changed, missing = False, self._ports.missing
        # The copy is made in one step, as os-ken's thread changes the original.
        steering.set_ports(self._ports.resolve(
            Port(port.port_no, port.name, port.config, port.state)
            for port in list(self.datapath.ports.values())))
        for name in sorted(self._ports.missing - missing):
            _log.warning("%s has no port %s", self._name, name)

    def step(self, now: float) -> float:
        """Sends what is due. Returns when to call it again."""
        steering, self._now = self._steering, now
        if steering:
            if self._ports_changed:
                self._read_ports(steering)
            changes = steering.decide(now)
            if _log.isEnabledFor(logging.DEBUG):
                for mac, port in changes.items():
                    _log.debug("%s: port %s of %s", mac, port, self._name)
            self._table.want(changes)
        if not self._table.awaits_reply:
            self._heard_at = now
        elif now >= self._heard_at + SILENCE_S:
            _log.error("%s has not answered for %d s; disconnecting", self._name, SILENCE_S)
            self.datapath.close()
            return math.inf
        data = self._table.requests(now, bool(steering and steering.is_settled))
        if now >= self._sent_at + KEEPALIVE_S:
            data += self._table.keepalive()
        # os-ken's send blocks while its queue is full. The window and the keep-alive's pace leave
        # room in it for longer than os-ken lets a socket be stuck.
        if data:
            self._sent_at = now
            self.datapath.send(data)
        return min(self._sent_at + KEEPALIVE_S, self._table.deadline,
                   steering.deadline if steering else math.inf)
