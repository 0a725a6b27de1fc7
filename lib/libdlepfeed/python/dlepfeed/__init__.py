"""The links that a dlepgw gateway knows, and the router's requests to its modems.

    with dlepfeed.Feed("dlepgw") as feed:
        for event in feed:
            if event.link:
                print(event.type, event.link.mac, event.link.metrics.cdrt)

The stream and its guarantees are those of libdlepfeed, which dlepfeed.h states.
"""
from .errors import (BadArgument, Cancelled, Damaged, Error, NewerLayout, NoGateway, NoModem,
                     NoPermission, Refused, Timeout)
from .feed import Feed, snapshot
from .flow import Ledger, Packet, Verdict, is_paused, queue_of, window_of
from .records import LinkFlow, Match, ModemFlow, Queue, Window
from .records import Answer, Event, EventType, Link, Metrics, Modem, Snapshot
from .records import Field, Neighbor, Service
from .requests import Call, Gateway

__all__ = [
    "Answer", "BadArgument", "Call", "Cancelled", "Damaged", "Error", "Event", "EventType", "Feed",
    "Gateway", "Link", "Metrics", "Modem", "NewerLayout", "NoGateway", "NoModem", "NoPermission",
    "Refused", "Snapshot", "Timeout", "snapshot",
    "Ledger", "LinkFlow", "Match", "ModemFlow", "Packet", "Queue", "Verdict", "Window", "is_paused",
    "queue_of", "window_of",
    "Field", "Neighbor", "Service",
]
