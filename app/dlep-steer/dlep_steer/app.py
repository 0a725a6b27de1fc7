"""The os-ken app. One thread follows the feed and serves all switches; os-ken's only post to it.

It runs on both of os-ken's hubs, eventlet and native threads.
"""
import math
import selectors
import socket
import time
from collections import OrderedDict, deque
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import dlepfeed
from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import (DEAD_DISPATCHER, HANDSHAKE_DISPATCHER, MAIN_DISPATCHER,
                                       set_ev_cls, set_ev_handler)
from os_ken.lib import hub
from os_ken.ofproto import ofproto_parser, ofproto_v1_3_parser
from os_ken.ofproto import ofproto_v1_3 as of

from . import openflow, options
from .flows import BATCH
from .links import Links
from .settings import Settings
from .switch import SILENCE_S, Switch

SWITCHES_MAX = 256
RINGS_MAX = 4096  # of the doorbell, heard at once
REMOVALS_PER_TURN = 64  # that the receiving thread parses before the others may run
REVIEW_S = 1.0  # between looks at the connections
GATEWAY_NEWS = {dlepfeed.EventType.GATEWAY_LOST, dlepfeed.EventType.GATEWAY_STOPPED,
                dlepfeed.EventType.GATEWAY_BACK}


class _Removal(NamedTuple):
    datapath: Any
    flow: openflow.Flow


class Steer(app_manager.OSKenApp):  # type: ignore[misc]
    OFP_VERSIONS = [of.OFP_VERSION]

    def __init__(self, *arguments: Any, dlep_settings: Settings | None = None,
                 **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        settings = self._settings = dlep_settings or self._settings_under_osken_manager()
        self._links = Links(settings.each("radio", "router"), settings["steering.grace"],
                            time.monotonic())
        self._feed = dlepfeed.Feed(settings["gateway.name"], wait=True, graceful=True)
        self._stale_count = 0
        self._posted: deque[Any] = deque()  # os-ken's events, and removals
        self._removals = count(1)
        self._button, self._doorbell = socket.socketpair()
        self._button.setblocking(False)
        self._doorbell.setblocking(False)
        self._connections: dict[Any, float] = {}  # since when, by datapath; the newest is last
        self._switches: dict[int, Switch] = {}
        self._departed: OrderedDict[int, Mapping[str, int]] = OrderedDict()  # their choices
        self._first_id: int | None = None
        self._review_at = -math.inf

    def _settings_under_osken_manager(self) -> Settings:
        self.CONF.register_opts([*options.OPTIONS, options.FILE_OPTION], options.GROUP)
        settings = Settings()
        if path := self.CONF[options.GROUP].config:
            settings.read(path)
        options.take(settings, self.CONF)
        settings.check()
        return settings

    def start(self) -> Any:
        # The whole state comes before any switch, or its flows would seem to have no links.
        while events := self._feed.read(0):
            self._apply(events)
            if any(event.type is dlepfeed.EventType.SYNCED for event in events):
                self._links.end_grace()
                break
        else:
            self.logger.warning("waiting for gateway %s", self._settings["gateway.name"])
        app_manager.lookup_service_brick(ofp_event.NAME).register_handler(
            ofp_event.EventOFPFlowStatsReply, _let_others_run)
        ofproto_parser.register_msg_parser(of.OFP_VERSION)(self._parse)
        super().start()
        return hub.spawn(self._run)

    def _parse(self, datapath: Any, version: int, kind: int, length: int, xid: int,
               data: bytes) -> Any:
        """In os-ken's receiving thread. Each Delete of ours comes back as news of a removal, on
        which os-ken would spend several times what the Delete costs us and the switch together."""
        if kind != of.OFPT_FLOW_REMOVED or not (flow := openflow.our_removed_flow(data)):
            return ofproto_v1_3_parser.msg_parser(datapath, version, kind, length, xid, data)
        self._post(_Removal(datapath, flow))
        if next(self._removals) % REMOVALS_PER_TURN == 0:
            hub.sleep(0)
        return None

    @set_ev_cls([ofp_event.EventOFPFlowStatsReply,  # type: ignore[misc]
                 ofp_event.EventOFPAggregateStatsReply, ofp_event.EventOFPBarrierReply,
                 ofp_event.EventOFPErrorMsg, ofp_event.EventOFPPortStateChange], MAIN_DISPATCHER)
    @set_ev_cls(ofp_event.EventOFPStateChange,  # type: ignore[misc]
                [HANDSHAKE_DISPATCHER, MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _post(self, event: Any) -> None:
        self._posted.append(event)
        with suppress(BlockingIOError):
            self._button.send(b"!")

    def _run(self) -> None:
        try:
            with selectors.DefaultSelector() as selector:
                for source in self._feed.fileno(), self._doorbell.fileno():
                    selector.register(source, selectors.EVENT_READ)
                while self.is_active:
                    selector.select(max(self._turn() - time.monotonic(), 0))
                    hub.sleep(0)  # eventlet's select does not yield without a time-out
        except Exception:
            self.logger.exception("the steering has failed")  # native threads end in silence

    def _turn(self) -> float:
        """Returns when the next is due."""
        try:
            self._read_feed()
        except dlepfeed.Error as error:
            self.logger.error("%s", error)
        with suppress(BlockingIOError):
            self._doorbell.recv(RINGS_MAX)
        now = time.monotonic()
        for _ in range(len(self._posted)):
            self._take(self._posted.popleft(), now)
        if now >= self._review_at:
            self._review(now)
        if now >= self._links.deadline:
            self._links.end_grace()
            self._feed.drop_stale()
            return now
        return min(self._review_at, self._links.deadline,
                   *(switch.step(now) for switch in self._switches.values()))

    def _read_feed(self) -> None:
        """Up to a batch, so that a burst takes as few writes and barriers as it can."""
        room = BATCH
        while room > 0:
            self._apply(events := self._feed.read(0))
            room -= len(events) or room

    def _apply(self, events: list[dlepfeed.Event]) -> None:
        now, before = time.monotonic(), self._stale_count
        self._stale_count = self._feed.stale_count()
        if self._stale_count < before:
            self._links.note_confirmation()
        for event in events:
            self._links.apply(event, now)
            if event.type in GATEWAY_NEWS:
                self.logger.warning("%s: %s", self._settings["gateway.name"], event.type)

    def _take(self, event: Any, now: float) -> None:
        datapath = event.msg.datapath if hasattr(event, "msg") else event.datapath
        switch = self._switches.get(datapath.id)
        if isinstance(event, ofp_event.EventOFPStateChange):
            self._connections.setdefault(datapath, now)
            self._review_at = now
            if event.state == MAIN_DISPATCHER and not self._is_welcome(datapath.id):
                self.logger.warning("ignoring switch %016x", datapath.id)
        elif switch and switch.datapath is datapath:
            if isinstance(event, _Removal):
                switch.note_removal(event.flow)
            elif isinstance(event, ofp_event.EventOFPPortStateChange):
                switch.note_port_change()
            else:
                switch.receive(event.msg, now)

    def _is_welcome(self, datapath_id: int) -> bool:
        listed = self._settings["openflow.switches"]
        return datapath_id in self._switches or (
            datapath_id in listed if listed else len(self._switches) < SWITCHES_MAX)

    def _review(self, now: float) -> None:
        """A switch is steered through the newest of its connections that lives."""
        self._review_at = now + REVIEW_S
        newest = {}
        for datapath, since in list(self._connections.items()):
            if datapath.state == DEAD_DISPATCHER or datapath.socket.fileno() < 0:
                del self._connections[datapath]
                datapath.send(b"", close_socket=True)  # a native send thread waits for ever
            elif datapath.state == MAIN_DISPATCHER:
                newest[datapath.id] = datapath
            elif now >= since + SILENCE_S:
                datapath.close()
        for datapath_id, switch in list(self._switches.items()):
            if newest.get(datapath_id) is not switch.datapath:
                self._departed[datapath_id] = self._switches.pop(datapath_id).close()
                if len(self._departed) > SWITCHES_MAX:
                    self._departed.popitem(last=False)
        for datapath_id, datapath in newest.items():
            if datapath_id not in self._switches and self._is_welcome(datapath_id):
                self._admit(datapath, now)

    def _admit(self, datapath: Any, now: float) -> None:
        if self._first_id is None:
            self._first_id = datapath.id
        # Every switch has a port 1, so an unlisted one that comes later is not taken to be meant.
        takes_numbers = datapath.id == self._first_id or bool(self._settings["openflow.switches"])
        self._switches[datapath.id] = Switch(datapath, self._settings, self._links, takes_numbers,
                                             self._departed.pop(datapath.id, {}), now)


@set_ev_handler(ofp_event.EventOFPFlowStatsReply, MAIN_DISPATCHER)  # type: ignore[misc]
def _let_others_run(_: Any) -> None:
    """Called in os-ken's receiving thread, which under eventlet would parse a whole listing first.
    """
    hub.sleep(0)
