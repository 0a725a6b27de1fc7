"""Modems as they are met in the field: sharing a wire, booting slowly, and leaving abruptly."""
import socket

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, wire
from rig.modem import DECLARED
from rig.waiting import until
from rig.wire import Status, Type

CANCELLED = 6  # dlepctl's exit code
MODEM6 = "fe80::2"
DUAL_STACK = {"router": ["192.0.2.1/24", "fe80::1/64"], "modems": ["192.0.2.2/24", "fe80::2/64"]}


def offer_on_both_families(rig, *descriptions):
    """The modems on IPv4 and IPv6, behind one MAC address, whose offers name no point."""
    link = rig.link(**DUAL_STACK)
    for address, text in zip((MODEM, MODEM6), descriptions):
        rig.responder(link, *([wire.peer_type(text)] if text else []), address=address)
    return rig.modem(link), rig.modem(link, MODEM6)


def test_a_modem_that_offers_alike_on_both_families_gets_one_session(rig):
    modems = offer_on_both_families(rig, b"radio", b"radio")
    gateway = rig.gateway()
    until(lambda: gateway.counter("offers_twin") >= 2)
    assert sorted(modem.is_called() for modem in modems) == [False, True]
    assert len(gateway.await_log("other IP family", "--modem")) == 1


@pytest.mark.parametrize("descriptions", [(None, None), (b"radio", b"satellite")])
def test_a_mac_address_alone_does_not_make_two_modems_one(rig, descriptions):
    modems = offer_on_both_families(rig, *descriptions)
    rig.gateway()
    for modem in modems:
        modem.session()


@pytest.mark.kernel_only
def test_a_shared_point_off_the_link_does_not_make_two_modems_one(rig, link):
    modems = [rig.modem(link, address) for address in (MODEM, OTHER_MODEM)]
    for address in MODEM, OTHER_MODEM:
        rig.responder(link, wire.point("198.51.100.1"), wire.point(address), address=address)
    rig.gateway()
    for modem in modems:
        modem.session()


@pytest.mark.kernel_only
def test_a_modem_that_offers_before_it_listens_is_not_held_down(rig, link):
    rig.responder(link)
    gateway = rig.gateway(settings={"access.hold-down-after": 1, "access.hold-down": "10m"})
    gateway.await_cause(MODEM, "refused")
    rig.modem(link).session()
    assert gateway.counter("hold_downs") == 0


@pytest.mark.kernel_only
def test_a_modem_that_is_refused_in_each_session_is_logged_once(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM)
    for _ in range(3):
        session = modem.session()
        session.send(Type.UP, wire.mac(MAC), wire.metrics(resources=50))
        session.expect_end(Status.INVALID_DATA)
    gateway.stop()
    assert len(gateway.log("session opened")) == len(gateway.log("undeclared-metrics")) == 1


def test_oonfs_session_update_overwrites_only_the_metrics_that_it_names(rig, link):
    gateway, session = rig.session(link, "--tolerate", "undeclared-metrics")
    defaults = {"mdrr": 0, "mdrt": 0, "cdrr": 0, "cdrt": 0, "latency": 1000}
    session.up(MAC, cdrr=5000, resources=50)
    session.update(MAC, cdrr=1000, rlqr=40)
    session.sync(**defaults)
    gateway.await_row("destinations", published={**defaults, "rlqr": 40, "resources": 50})


def test_a_modem_that_stops_sending_after_its_termination_gets_the_response(rig, link):
    _, session = rig.session(link)
    session.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
    session.send(Type.TERMINATION, wire.status(Status.SHUTTING_DOWN))
    session.socket.shutdown(socket.SHUT_WR)
    session.expect(Type.TERMINATION_RESPONSE)
    session.expect_close()


def test_a_modem_may_report_in_the_segment_of_its_initialization_response(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM)
    session = modem.accept()
    session.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
    session.initialize()
    for mac in MAC, OTHER_MAC:
        session.send(Type.UP, wire.mac(mac))
        session.update(mac, latency=7)
    session.send(Type.DOWN, wire.mac(OTHER_MAC))
    session.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 0)
    for response in Type.UP_RESPONSE, Type.UP_RESPONSE, Type.DOWN_RESPONSE:
        session.expect(response, Status.SUCCESS)
    until(lambda: [(row["mac"], row["metrics"]) for row in gateway.published()] ==
          [(MAC, {**DECLARED, "latency": 7})])


@pytest.mark.kernel_only
def test_ciscos_termination_in_answer_to_an_announce_cancels_it_and_is_logged(rig, link):
    gateway, session = rig.session(link)
    client = gateway.spawn("announce", MODEM, MAC)
    session.expect(Type.ANNOUNCE)
    session.send(Type.TERMINATION, wire.status(Status.UNKNOWN_MESSAGE))
    session.expect(Type.TERMINATION_RESPONSE)
    assert "session ended" in gateway.finish(client, CANCELLED)
    gateway.await_log(MODEM, "Unknown Message")


@pytest.mark.kernel_only
def test_each_limit_that_a_modem_reaches_is_logged_once(rig, link):
    limits = {"limits.addresses-per-destination": 1, "limits.destinations-per-modem": 1}
    gateway, session = rig.session(link, settings=limits)
    for _ in range(2):
        assert session.up(MAC, "198.51.100.1", "198.51.100.2") == Status.REQUEST_DENIED
    assert session.up(MAC) == Status.SUCCESS
    for _ in range(2):
        assert session.up(OTHER_MAC) == Status.REQUEST_DENIED
    session.close()
    gateway.stop()
    assert [len(gateway.log(limit)) for limit in limits] == [1, 1]
