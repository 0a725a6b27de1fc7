"""Configured modems, reconnects, and who may connect."""
import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, wire
from rig.waiting import until
from rig.wire import Status, Type


def await_offers(responder, count=2):
    """Once it has been asked twice more, the gateway has long had the first of those answers."""
    wanted = len(responder.heard) + count
    until(lambda: len(responder.heard) >= wanted, "discovery signals")


def test_a_configured_modem_is_retried_until_it_listens_and_again_after_a_loss(rig, link):
    gateway = rig.gateway("--modem", MODEM)
    until(lambda: gateway.await_cause(MODEM, "refused")["failures"] >= 3)
    watcher = gateway.watch()
    modem = rig.modem(link)
    session = modem.session()
    session.up(MAC)
    first = watcher.through("up")[-1]["modem_id"]
    session.close()
    watcher.expect("down", mac=MAC)
    watcher.expect("modem-down")
    modem.session()
    assert watcher.expect("modem-up")["modem_id"] != first
    gateway.await_row("modems", state="in-session", configured=True)


def test_a_modem_that_never_answers_the_initialization_is_dropped(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, settings={"dlep.init-timeout": "1s"})
    session = modem.accept()
    session.expect(Type.INIT)
    while session.receive():
        session.send(Type.TERMINATION_RESPONSE)
    gateway.await_cause(MODEM, "Initialization")


def test_a_modem_that_declines_the_session_is_listed_with_its_status(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM)
    session = modem.accept()
    session.initialize(status=Status.REQUEST_DENIED)
    session.expect_close()
    gateway.await_cause(MODEM, "Request Denied")


def test_with_discovery_off_no_signal_is_sent(rig, link):
    responder = rig.responder(link)
    _, session = rig.session(link, settings={"dlep.discovery": "off",
                                             "dlep.heartbeat-interval": "1s"})
    session.expect(Type.HEARTBEAT)
    assert responder.heard == []


def test_modems_are_added_and_removed_while_it_runs(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--workers", "2")
    gateway.ctl("add-modem", MODEM)
    session = modem.session()
    removal = gateway.spawn("remove-modem", MODEM)
    session.expect(Type.TERMINATION)
    session.send(Type.TERMINATION_RESPONSE)
    session.expect_close()
    gateway.finish(removal)
    until(lambda: gateway.show("modems") == [])
    gateway.ctl("remove-modem", MODEM, code=3)


@pytest.mark.parametrize("setting, value", [("access.deny", f"{MODEM}/32"),
                                            ("access.allow", f"{OTHER_MODEM}/32,2001:db8::/32")])
def test_the_lists_keep_a_modem_out_and_say_so(rig, link, setting, value):
    barred, welcome = rig.modem(link), rig.modem(link, OTHER_MODEM)
    for address in MODEM, OTHER_MODEM:
        rig.responder(link, address=address)
    gateway = rig.gateway(settings={setting: value})
    welcome.session()
    row = gateway.await_row("modems", modem=MODEM, state="refused")
    assert setting in row["cause"] + row["remedy"]
    assert not barred.is_called()


def test_an_offer_cannot_send_the_gateway_off_its_link(rig, io):
    link = rig.link(modems=["192.0.2.2/24", "198.51.100.2/24"])
    if io == "kernel":
        rig.router.ip(f"route add default via {MODEM}")
    elsewhere = rig.modem(link, "198.51.100.2")
    responder = rig.responder(link, wire.point("198.51.100.2"))
    gateway = rig.gateway()
    assert "link" in gateway.await_row("modems", state="refused")["cause"]
    await_offers(responder, 1)
    assert not elsewhere.is_called()


def test_a_host_that_keeps_failing_initialization_is_held_down(rig, link):
    modem = rig.modem(link)
    responder = rig.responder(link)
    gateway = rig.gateway(settings={"access.hold-down-after": 2, "access.hold-down": "10m"})
    for _ in range(2):
        session = modem.accept()
        session.expect(Type.INIT)
        session.send(Type.UP, wire.mac(MAC))
        session.close()
    assert gateway.await_row("modems", state="held-down")["retry_ms"] > 300_000
    await_offers(responder)
    assert not modem.is_called()


def test_a_destination_on_the_ignore_list_gets_not_interested(rig, link):
    gateway, session = rig.session(link, settings={"access.ignore": f"01:00:5e,{OTHER_MAC}"})
    assert session.up("01:00:5e:00:00:05") == Status.NOT_INTERESTED
    assert session.up(OTHER_MAC) == Status.NOT_INTERESTED
    assert session.up(MAC) == Status.SUCCESS
    assert [row["mac"] for row in gateway.show("destinations")] == [MAC]


@pytest.mark.parametrize("secured", [False, True])
def test_only_a_secured_medium_may_claim_a_large_subnet(rig, link, secured):
    gateway, session = rig.session(
        link, settings={"access.min-prefix4": 24, "access.min-prefix6": 48}, secured=secured)
    small, large = {"198.51.100.0/24", "2001:db8:1::/48"}, {"198.18.0.0/15", "2001:db8::/32"}
    session.up(MAC, *small)
    for number, subnet in enumerate(large):
        session.up(f"02:00:00:00:02:0{number}", subnet)
    session.sync()
    subnets = {subnet for row in gateway.show("destinations") for subnet in row["subnets"]}
    assert subnets == (small | large if secured else small)
