"""The os-ken app: it joins a feed and one OpenFlow 1.3 switch to a Steering."""
import math
import time
from typing import Any

import dlepfeed
from eventlet.hubs import trampoline
from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib import hub
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as parser

from . import options
from .steering import UNKNOWN_PORT, Policy, Steering

COOKIE = int.from_bytes(b"DLEPFEED", "big")  # marks our flows; all others are left alone
WHOLE_COOKIE = 2**64 - 1
GATEWAY_NEWS = {dlepfeed.EventType.GATEWAY_LOST, dlepfeed.EventType.GATEWAY_STOPPED,
                dlepfeed.EventType.GATEWAY_BACK}


def _output_of(flow: Any) -> int:
    ports = [getattr(action, "port", UNKNOWN_PORT) for instruction in flow.instructions
             for action in getattr(instruction, "actions", [])]
    return int(ports[0]) if len(ports) == 1 else UNKNOWN_PORT


class Steer(app_manager.OSKenApp):  # type: ignore[misc]
    OFP_VERSIONS = [of.OFP_VERSION]

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.CONF.register_opts(options.OPTIONS, options.GROUP)
        settings = self._settings = self.CONF[options.GROUP]
        self._port_names = options.parse_ports(settings.port)
        self._datapath_id = int(settings.datapath, 16) if settings.datapath else None
        self._steering = Steering(Policy(settings.margin, settings.hold, settings.grace),
                                  time.monotonic())
        self._switch: Any = None
        self._listed: dict[str, int] | None = None  # while the switch lists its flows
        self._timer: Any = None
        self._sending = hub.Semaphore()  # a send may yield, and changes must stay in order
        self._feed = dlepfeed.Feed(settings.name, wait=True, view=False)

    def start(self) -> Any:
        # The whole state comes before any switch, or its flows would seem to have no links.
        while events := self._feed.read(0):
            self._apply(events)
            if any(event.type is dlepfeed.EventType.SYNCED for event in events):
                self._steering.end_grace()
                break
        else:
            self.logger.warning("waiting for gateway %s", self._settings.name)
        self._follower = hub.spawn(self._follow)
        return super().start()

    def stop(self) -> None:
        hub.kill(self._follower)
        super().stop()

    # The feed

    def _apply(self, events: list[dlepfeed.Event]) -> None:
        now = time.monotonic()
        for event in events:
            self._steering.apply(event, now)
            if event.type in GATEWAY_NEWS:
                self.logger.warning("%s: %s", self._settings.name, event.type)

    def _follow(self) -> None:
        while True:
            trampoline(self._feed.fileno(), read=True)
            try:
                self._apply(self._feed.read(0))
            except dlepfeed.Error as error:
                self.logger.error("%s", error)
            self._steer()

    # The switch

    def _steer(self) -> None:
        with self._sending:
            switch = self._switch
            if switch is None or self._listed is not None:
                return
            for mac, port in self._steering.decide(time.monotonic()).items():
                self.logger.debug("%s: port %s", mac, port)
                switch.send_msg(self._flow_mod(switch, mac, port))
            if self._timer is not None:
                self._timer.cancel()  # unless it has begun
            delay = self._steering.deadline - time.monotonic()
            self._timer = hub.spawn_after(max(delay, 0), self._steer) if delay < math.inf else None

    def _flow_mod(self, switch: Any, mac: str, port: int | None) -> Any:
        """An Add replaces the flow with that match in one step, so no packet misses both."""
        output = [parser.OFPActionOutput(port)]
        return parser.OFPFlowMod(
            switch, cookie=COOKIE, cookie_mask=WHOLE_COOKIE, table_id=self._settings.table,
            priority=self._settings.priority, match=parser.OFPMatch(eth_dst=mac),
            command=of.OFPFC_ADD if port else of.OFPFC_DELETE_STRICT,
            out_port=of.OFPP_ANY, out_group=of.OFPG_ANY, flags=of.OFPFF_SEND_FLOW_REM,
            instructions=[parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, output)]
            if port else [])

    def _read_ports(self) -> None:
        numbers = {}
        for port in self._switch.ports.values():
            works = not port.config & of.OFPPC_PORT_DOWN and not port.state & of.OFPPS_LINK_DOWN
            for name in port.name.decode(errors="replace"), str(port.port_no):
                numbers[name] = port.port_no if works else UNKNOWN_PORT
        for name in set(self._port_names.values()) - set(numbers):
            self.logger.warning("the switch has no port %s", name)
        self._steering.set_ports({modem: numbers.get(name, UNKNOWN_PORT)
                                  for modem, name in self._port_names.items()})

    @set_ev_cls(ofp_event.EventOFPStateChange,  # type: ignore[misc]
                [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _on_state(self, event: Any) -> None:
        switch = event.datapath
        if event.state == DEAD_DISPATCHER:
            if switch is self._switch:
                self.logger.warning("lost switch %016x", switch.id)
                self._switch = None
        elif self._datapath_id not in (None, switch.id):
            self.logger.warning("ignoring switch %016x", switch.id)
        else:
            self._switch, self._datapath_id, self._listed = switch, switch.id, {}
            switch.send_msg(parser.OFPFlowStatsRequest(switch, cookie=COOKIE,
                                                       cookie_mask=WHOLE_COOKIE))

    @set_ev_cls(ofp_event.EventOFPFlowStatsReply, MAIN_DISPATCHER)  # type: ignore[misc]
    def _on_flows(self, event: Any) -> None:
        switch, listed = event.msg.datapath, self._listed
        if switch is not self._switch or listed is None:
            return
        for flow in event.msg.body:
            mac = flow.match.get("eth_dst")
            if flow.cookie != COOKIE or not isinstance(mac, str):
                continue
            if (flow.table_id, flow.priority) == (self._settings.table, self._settings.priority):
                listed[mac] = _output_of(flow)
            else:  # from a run with other settings
                removal = self._flow_mod(switch, mac, None)
                removal.table_id, removal.priority = flow.table_id, flow.priority
                switch.send_msg(removal)
        if not event.msg.flags & of.OFPMPF_REPLY_MORE:
            self._read_ports()
            self._steering.adopt(listed)
            self._listed = None
            self._steer()
            self.logger.info("steering switch %016x, which had %d flows", switch.id, len(listed))

    @set_ev_cls(ofp_event.EventOFPPortStateChange, MAIN_DISPATCHER)  # type: ignore[misc]
    def _on_port(self, event: Any) -> None:
        if event.datapath is self._switch:
            self._read_ports()
            self._steer()

    @set_ev_cls(ofp_event.EventOFPFlowRemoved, MAIN_DISPATCHER)  # type: ignore[misc]
    def _on_removal(self, event: Any) -> None:
        if event.msg.datapath is self._switch and event.msg.cookie == COOKIE:
            self._steering.doubt(event.msg.match.get("eth_dst"))
            self._steer()

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)  # type: ignore[misc]
    def _on_error(self, event: Any) -> None:
        if event.msg.datapath is self._switch and event.msg.type == of.OFPET_FLOW_MOD_FAILED:
            self.logger.error("the switch refused a flow: %s",
                              of.ofp_error_code_to_str(event.msg.type, event.msg.code))
