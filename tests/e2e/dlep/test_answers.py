"""What the gateway records of its requests when the answer is a denial, late, or of no use."""
import pytest

from rig import MAC, MODEM, OTHER_MAC, draft14, wire
from rig.draft14 import Signal
from rig.wire import Status, Type

pytestmark = pytest.mark.kernel_only  # the session is the same on either back end

REFUSED, TIMEOUT, CANCELLED, DECLINED = range(4, 8)


def test_a_denied_session_update_can_be_repeated(rig, link):
    gateway, session = rig.session(link)
    for status, code in (Status.REQUEST_DENIED, DECLINED), (Status.SUCCESS, 0):
        assert "never added" in gateway.ctl("session-update", MODEM, "drop", "198.51.100.1",
                                            code=REFUSED)
        client = gateway.spawn("session-update", MODEM, "add", "198.51.100.1")
        session.expect(Type.SESSION_UPDATE)
        session.send(Type.SESSION_UPDATE_RESPONSE, wire.status(status))
        gateway.finish(client, code)
    gateway.ctl("session-update", MODEM, "add", "198.51.100.1", code=REFUSED)


@pytest.mark.parametrize("limit", ["limits.destinations", "limits.destinations-per-modem",
                                   "limits.addresses-per-destination"])
def test_an_announce_past_a_limit_fails_and_the_modem_gets_a_down(rig, link, limit):
    gateway, session = rig.session(link, settings={limit: 1})
    session.up(MAC)
    client = gateway.spawn("announce", MODEM, OTHER_MAC)
    session.expect(Type.ANNOUNCE)
    session.send(Type.ANNOUNCE_RESPONSE, wire.mac(OTHER_MAC), wire.status(),
                 wire.address("198.51.100.1"), wire.address("198.51.100.2"))
    assert limit in gateway.finish(client, REFUSED)
    assert session.expect(Type.DOWN).mac == OTHER_MAC
    session.update(OTHER_MAC, cdrr=1)  # was on its way already
    session.send(Type.DOWN_RESPONSE, wire.mac(OTHER_MAC), wire.status())
    session.sync()
    assert [row["mac"] for row in gateway.show("destinations")] == [MAC]


def test_a_modem_that_denies_our_down_may_go_on_reporting(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC)
    client = gateway.spawn("down", MODEM, MAC)
    session.expect(Type.DOWN)
    session.send(Type.DOWN_RESPONSE, wire.mac(MAC), wire.status(Status.REQUEST_DENIED))
    gateway.finish(client, DECLINED)
    session.update(MAC, cdrr=1)
    session.sync()
    assert gateway.show("destinations") == []


def test_addresses_have_no_order_and_subnets_no_host_bits(rig, link):
    subnets = [wire.address("198.51.100.1/24"), wire.address("198.51.100.2/24")]
    gateway, session = rig.session(link, settings={"limits.addresses-per-destination": 2},
                                   items=subnets)
    session.up(MAC, "203.0.113.1", "203.0.113.2")
    session.update(MAC, wire.address("203.0.113.3"), wire.address("203.0.113.1", add=False))
    session.sync(wire.address("198.51.100.1/24", add=False))
    gateway.await_row("destinations", addresses=["203.0.113.2", "203.0.113.3"])
    assert gateway.show("modem", MODEM)[0]["subnets"] == ["198.51.100.0/24"]


def test_draft_14_retries_each_request_that_has_timed_out(rig, link):
    modem = draft14.Modem(rig, link)
    gateway = rig.gateway(settings=draft14.ENABLED)
    session = modem.session()
    for words, request, ack, items in [
        (["announce", MODEM, MAC], Signal.UP, Signal.UP_ACK, [draft14.mac(MAC)]),
        (["down", MODEM, MAC], Signal.DOWN, Signal.DOWN_ACK, [draft14.mac(MAC)]),
        (["session-update", MODEM, "add", "198.51.100.1"], Signal.PEER_UPDATE,
         Signal.PEER_UPDATE_ACK, []),
    ]:
        gateway.ctl(*words, "--timeout", "100ms", code=TIMEOUT)
        session.expect(request)
        client = gateway.spawn(*words)
        session.expect(request)
        session.send(ack, *items)
        gateway.finish(client)


def test_a_timed_out_peer_update_of_draft_14_holds_up_nothing_and_counts_once_accepted(rig, link):
    modem = draft14.Modem(rig, link)
    gateway = rig.gateway(settings=draft14.ENABLED)
    session = modem.session()
    gateway.ctl("session-update", MODEM, "add", "198.51.100.1", "--timeout", "100ms", code=TIMEOUT)
    session.expect(Signal.PEER_UPDATE)
    gateway.spawn("announce", MODEM, MAC)
    session.expect(Signal.UP)
    session.send(Signal.PEER_UPDATE_ACK)
    session.sync()
    gateway.spawn("session-update", MODEM, "drop", "198.51.100.1")
    session.expect(Signal.PEER_UPDATE, draft14.address("198.51.100.1", add=False))


@pytest.mark.parametrize("accepts", [True, False])
def test_the_first_announce_may_be_of_an_eui_64_and_the_answer_decides(rig, link, accepts):
    eui64 = "02:00:00:00:00:00:00:01"
    gateway, session = rig.session(link)
    client = gateway.spawn("announce", MODEM, eui64)
    assert session.expect(Type.ANNOUNCE).mac == eui64
    session.send(Type.ANNOUNCE_RESPONSE, wire.mac(eui64),
                 wire.status(Status.SUCCESS if accepts else Status.REQUEST_DENIED))
    gateway.finish(client, 0 if accepts else DECLINED)
    if not accepts:
        session.up(MAC)
    assert [row["mac"] for row in gateway.show("destinations")] == [eui64 if accepts else MAC]
