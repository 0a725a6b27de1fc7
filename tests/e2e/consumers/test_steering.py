"""dlep-steer's choices, on virtual time."""
import math

import pytest

from rig import MAC, OTHER_MAC
from rig.consumers import dlepfeed

from dlep_steer.links import Links
from dlep_steer.ports import Port, PortMap, PortName
from dlep_steer.steering import DECISIONS_PER_TURN, Policy, Steering, cost

Metrics = dlepfeed.Metrics


def event(kind, modem=None, latency=0, mac=MAC, cdrt=10**18, link_id=None, protocol="dlep"):
    """Modem N is behind port N, and a link costs its latency."""
    modem = modem and dlepfeed.Modem(modem, "", f"192.0.2.{modem}", 854, "g0", "", False, False, (),
                                     Metrics(), (), (), protocol=protocol)
    link = modem and dlepfeed.Link(modem, mac, Metrics(cdrt=cdrt, latency=latency), (), (),
                                   link_id=link_id)
    return dlepfeed.Event(dlepfeed.EventType(kind), 0, modem, link)


class Controller(Steering):
    """A steering with links of its own."""

    def __init__(self, flows={}, routers={}):
        self.links = Links(routers, 30, 0)
        self.links.found_in_switch(flows)
        super().__init__(self.links, Policy(margin_percent=20, hold_s=1), flows, {})


def at(steering, now, *events):
    for each in events:
        steering.links.apply(each, now)
    if now >= steering.links.deadline:
        steering.links.end_grace()
    return steering.decide(now)


@pytest.fixture
def steering():
    """Port 1 has the traffic at a cost of 1000, and port 2 would cost 2000."""
    made = Controller()
    made.links.end_grace()
    made.set_ports({"192.0.2.1": 1, "192.0.2.2": 2})
    assert at(made, 0, event("up", 2, 2000), event("up", 1, 1000)) == {MAC: 1}
    return made


@pytest.mark.parametrize("metrics, expected", [
    (Metrics(cdrt=12_000_000, latency=2000), 3000),
    (Metrics(cdrt=12_000_000, latency=2000, rlqr=50), 6000),
    (Metrics(cdrt=12_000_000, latency=2000, rlqr=50, rlqt=75), 4000),
    (Metrics(cdrt=12_000_000, latency=2000, rlqr=50, rlqt=0), math.inf),
    (Metrics(cdrt=0, latency=2000), math.inf),
])
def test_the_cost_is_the_time_to_deliver_a_frame(metrics, expected):
    assert cost(metrics) == expected


def test_a_challenger_must_beat_the_margin_for_the_whole_hold(steering):
    assert at(steering, 1, event("update", 2, 801)) == at(steering, 9) == {}
    assert at(steering, 10, event("update", 2, 799)) == {} and steering.deadline == 11
    assert at(steering, 10.5, event("update", 2, 801)) == {} and steering.deadline == math.inf
    assert at(steering, 10.6, event("update", 2, 700)) == at(steering, 11.5) == {}
    assert at(steering, 11.6) == {MAC: 2}


def test_a_flap_within_one_batch_restarts_the_hold(steering):
    at(steering, 1, event("update", 2, 1))
    assert at(steering, 1.9, event("down", 2), event("up", 2, 1)) == at(steering, 2.5) == {}
    assert at(steering, 3) == {MAC: 2}


def test_a_flapping_link_does_not_keep_a_steady_one_waiting(steering):
    steering.set_ports({f"192.0.2.{port}": port for port in (1, 2, 3)})
    assert at(steering, 1, event("update", 2, 500), event("up", 3, 1)) == {}
    assert at(steering, 1.5, event("down", 3)) == at(steering, 1.9, event("up", 3, 1)) == {}
    assert at(steering, 2) == {MAC: 2}
    assert at(steering, 3) == {MAC: 3} and steering.deadline == math.inf


def test_a_link_without_a_rate_is_left_at_once_and_is_the_last_resort(steering):
    assert at(steering, 1, event("update", 1, cdrt=0)) == {MAC: 2}
    assert at(steering, 1, event("down", 2)) == {MAC: 1}
    assert at(steering, 1, event("down", 1)) == {MAC: None}


def test_nothing_changes_in_the_midst_of_a_resync(steering):
    assert at(steering, 1, event("resync"), event("down", 1)) == {}
    assert at(steering, 1, event("up", 1, 1000), event("synced")) == {}


def test_only_a_gateway_that_has_reported_something_prolongs_the_grace(steering):
    restart = event("gateway-back"), event("synced"), event("gateway-stopped")
    assert at(steering, 10, event("gateway-lost")) == {} and steering.links.deadline == 40
    assert at(steering, 20, *restart) == {} and steering.links.deadline == 40
    steering.links.note_confirmation()
    assert at(steering, 30, *restart) == {} and steering.links.deadline == 60


def test_flows_found_without_a_gateway_get_the_grace():
    steering = Controller({MAC: 1})
    steering.set_ports({"%g0": 1})
    assert at(steering, 29) == {} and at(steering, 30) == {MAC: None}


def test_groups_long_macs_and_unmapped_modems_get_no_flow(steering):
    assert at(steering, 1, event("up", 1, mac="01:00:5e:00:00:01"),
              event("up", 1, mac="02:00:00:ff:fe:00:00:01"),
              event("up", 3, mac="02:00:00:00:00:03")) == {}


def test_a_link_beyond_its_mac_is_no_way_to_it(steering):
    assert at(steering, 1, event("up", 2, 1, link_id="0000002a")) == at(steering, 9) == {}
    assert at(steering, 9, event("down", 1, link_id="0000002a")) == {}


def test_each_interface_of_a_stateless_neighbor_is_a_way_to_it(steering):
    near, far = (dict(link_id=f"02bb0000000{n}", protocol="stateless") for n in (1, 2))
    steering.set_ports({"192.0.2.1": 1, "192.0.2.3": 3})
    assert at(steering, 1, event("up", 3, 1, **near), event("up", 3, 5000, **far)) == {}
    assert at(steering, 2) == {MAC: 3}
    assert at(steering, 3, event("down", 1), event("down", 3, **near)) == {}
    assert at(steering, 3, event("down", 3, **far)) == {MAC: None}


def test_a_router_takes_the_best_link_to_any_of_its_radios():
    router = "02:00:24:00:00:01"
    steering = Controller(routers={MAC: router, OTHER_MAC: router})
    steering.set_ports({"192.0.2.1": 1, "192.0.2.2": 2})
    assert at(steering, 0, event("up", 1, 1000), event("up", 1, 3000, OTHER_MAC),
              event("up", 2, 2000, OTHER_MAC)) == {router: 1}
    assert at(steering, 0, event("down", 1, mac=OTHER_MAC)) == {}
    assert at(steering, 0, event("down", 1)) == {router: 2}
    assert at(steering, 0, event("down", 2, mac=OTHER_MAC)) == {router: None}


def test_many_holds_that_end_together_are_decided_in_turns(steering):
    macs = ["02:01:" + n.to_bytes(4, "big").hex(":") for n in range(3 * DECISIONS_PER_TURN)]
    for now, events, port in ((1, [event("up", 1, 1000, mac) for mac in macs], 1),
                              (1, [event("up", 2, 1, mac) for mac in macs], None), (2, [], 2)):
        turns = [at(steering, now, *events), at(steering, now), at(steering, now)]
        assert [set(turn.values()) for turn in turns] == [{port} if port else set()] * 3
        assert steering.deadline > now


LIVE = 4


@pytest.mark.parametrize("config, state, works", [
    (0, LIVE, True), (1, LIVE, False), (32, LIVE, False), (0, LIVE | 1, False),
    (0, LIVE | 2, False), (0, 0, False)])
def test_a_port_works_unless_it_is_down_blocked_not_live_or_does_not_forward(config, state, works):
    ports = PortMap({"%g0": [PortName("a"), PortName("b")]}, 1, True)
    assert ports.resolve([Port(1, b"a", config, state), Port(2, b"b", 0, LIVE)]) == {
        "%g0": 1 if works else 2}


def test_a_switch_that_never_reports_liveness_has_working_ports_and_cuts_long_names():
    ports = PortMap({"%g0": [PortName("a-name-of-17-bytes")], "%g1": [PortName("x")]}, 1, True)
    assert ports.resolve([Port(7, b"a-name-of-17-by", 0, 0)]) == {"%g0": 7, "%g1": 0}
    assert ports.missing == {"x"}
