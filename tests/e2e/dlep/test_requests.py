"""The router's own requests, from dlepctl to the modem and back (RFC 8175 sections 8 and 12)."""
import json

import pytest

from rig import MAC, MODEM, OTHER_MAC, wire
from rig.modem import DECLARED
from rig.waiting import until
from rig.wire import Status, Type

NOT_FOUND, REFUSED, TIMEOUT, CANCELLED, DECLINED = range(3, 8)


@pytest.fixture
def pair(rig, link):
    """A gateway, and its session with a modem whose destination MAC is up."""
    gateway, session = rig.session(link, "--workers", "2")
    session.up(MAC)
    return gateway, session


def answer_link_request(session, status=Status.SUCCESS, text=b"", **metrics):
    session.send(Type.LINK_RESPONSE, wire.mac(MAC), wire.status(status, text),
                 wire.metrics(**{**DECLARED, **metrics}))


def test_a_link_request_returns_the_new_metrics_and_applies_them(pair):
    gateway, session = pair
    client = gateway.spawn("request", MODEM, MAC, "cdrr=10M", "cdrt=2.5Mb/s", "latency=5ms",
                           "--json")
    assert session.expect(Type.LINK_REQUEST).has_exactly(
        wire.mac(MAC), wire.metrics(cdrr=10_000_000, cdrt=2_500_000, latency=5000))
    answer_link_request(session, cdrr=9_000_000)
    answer = json.loads(gateway.finish(client))
    assert (answer["status"], answer["metrics"]) == (0, {**DECLARED, "cdrr": 9_000_000})
    gateway.await_row("destinations", published=answer["metrics"])


def test_a_denied_request_shows_the_modems_words_as_text(pair):
    gateway, session = pair
    client = gateway.spawn("request", MODEM, MAC, "cdrr=1G")
    session.expect(Type.LINK_REQUEST)
    answer_link_request(session, Status.REQUEST_DENIED, b"no \x1b[2Jroom")
    assert gateway.finish(client, DECLINED).startswith(
        "The modem answered: Request Denied (2): no \\x1b[2Jroom\n")


def test_an_announced_destination_is_added_only_if_the_modem_agrees(pair):
    gateway, session = pair
    group = "01:00:5e:00:00:05"
    for status, code in (Status.REQUEST_DENIED, DECLINED), (Status.SUCCESS, 0):
        assert gateway.show("destinations", "--mac", group) == []
        client = gateway.spawn("announce", MODEM, group, "198.51.100.7")
        assert session.expect(Type.ANNOUNCE).has_exactly(wire.mac(group),
                                                         wire.address("198.51.100.7"))
        session.send(Type.ANNOUNCE_RESPONSE, wire.mac(group), wire.status(status),
                     wire.metrics(cdrr=64_000))
        gateway.finish(client, code)
    gateway.await_row("destinations", mac=group, published={**DECLARED, "cdrr": 64_000})


def test_the_routers_down_removes_the_destination(pair):
    gateway, session = pair
    until(gateway.published)
    watcher = gateway.watch()
    client = gateway.spawn("down", MODEM, MAC)
    assert session.expect(Type.DOWN).has_exactly(wire.mac(MAC))
    session.update(MAC, cdrr=1)  # was on its way already
    session.send(Type.DOWN_RESPONSE, wire.mac(MAC), wire.status())
    gateway.finish(client)
    watcher.through("down", mac=MAC)
    session.sync()


def test_a_session_update_carries_the_routers_addresses(pair):
    gateway, session = pair
    for words, items in [
        (["add", "198.51.100.1", "2001:db8:5::/48"],
         [wire.address("198.51.100.1"), wire.address("2001:db8:5::/48")]),
        (["drop", "198.51.100.1", "add", "198.51.100.2"],
         [wire.address("198.51.100.1", add=False), wire.address("198.51.100.2")]),
    ]:
        client = gateway.spawn("session-update", MODEM, *words)
        assert session.expect(Type.SESSION_UPDATE).has_exactly(*items)
        session.send(Type.SESSION_UPDATE_RESPONSE, wire.status())
        gateway.finish(client)


def test_a_session_is_ended_gracefully_and_the_modem_connected_again(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM)
    session = modem.session()
    client = gateway.spawn("end-session", MODEM)
    session.expect(Type.TERMINATION)
    session.send(Type.TERMINATION_RESPONSE)
    session.expect_close()
    gateway.finish(client)
    modem.session()


def test_what_cannot_be_asked_is_not_sent(pair):
    gateway, session = pair
    assert "192.0.2.99" in gateway.ctl("down", "192.0.2.99", MAC, code=NOT_FOUND)
    assert OTHER_MAC in gateway.ctl("down", MODEM, OTHER_MAC, code=REFUSED)
    assert OTHER_MAC in gateway.ctl("request", MODEM, OTHER_MAC, "cdrr=1", code=REFUSED)
    gateway.ctl("down", MODEM, "nonsense", code=2)
    gateway.ctl("announce", MODEM, OTHER_MAC, "198.51.100.300", code=2)
    session.sync()


@pytest.mark.parametrize("words, kind", [
    (["request", MODEM, MAC, "cdrr=1M"], Type.LINK_REQUEST),
    (["announce", MODEM, OTHER_MAC], Type.ANNOUNCE),
    (["down", MODEM, MAC], Type.DOWN),
], ids=["request", "announce", "down"])
def test_an_unanswered_request_times_out_stays_open_and_leaves_the_session(pair, words, kind):
    gateway, session = pair
    gateway.ctl(*words, "--timeout", "100ms", code=TIMEOUT)
    session.expect(kind)
    gateway.ctl(*words, code=REFUSED)
    session.sync()


def test_a_late_answer_is_applied_and_frees_the_destination(pair):
    gateway, session = pair
    gateway.ctl("request", MODEM, MAC, "cdrr=1M", "--timeout", "100ms", code=TIMEOUT)
    session.expect(Type.LINK_REQUEST)
    answer_link_request(session, cdrr=1_000_000)
    gateway.await_row("destinations", metrics={**DECLARED, "cdrr": 1_000_000})
    gateway.spawn("down", MODEM, MAC)
    session.expect(Type.DOWN)


def test_the_modems_down_cancels_a_request_that_it_crosses(pair):
    gateway, session = pair
    client = gateway.spawn("request", MODEM, MAC, "cdrr=1M")
    session.expect(Type.LINK_REQUEST)
    session.down(MAC)
    gateway.finish(client, CANCELLED)
    assert session.up(MAC) == Status.SUCCESS


def test_two_downs_may_cross(pair):
    gateway, session = pair
    client = gateway.spawn("down", MODEM, MAC)
    session.expect(Type.DOWN)
    session.down(MAC)
    session.send(Type.DOWN_RESPONSE, wire.mac(MAC), wire.status())
    session.sync()
    assert client.wait() in (0, CANCELLED)
    assert gateway.show("destinations") == []


def test_the_end_of_the_session_cancels_its_requests(pair):
    gateway, session = pair
    client = gateway.spawn("announce", MODEM, OTHER_MAC)
    session.expect(Type.ANNOUNCE)
    session.close()
    gateway.finish(client, CANCELLED)


def test_requests_about_different_destinations_overlap(pair):
    gateway, session = pair
    first = gateway.spawn("request", MODEM, MAC, "cdrr=1M")
    session.expect(Type.LINK_REQUEST)
    second = gateway.spawn("announce", MODEM, OTHER_MAC)
    session.expect(Type.ANNOUNCE)
    session.send(Type.ANNOUNCE_RESPONSE, wire.mac(OTHER_MAC), wire.status(Status.REQUEST_DENIED))
    gateway.finish(second, DECLINED)
    answer_link_request(session)
    gateway.finish(first)
