"""What real modems do against the RFC. Where it orders a refusal, only a tolerance admits them."""
import signal

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, wire
from rig.modem import DECLARED, set_ttl
from rig.waiting import until
from rig.wire import Status, Type


def private_item_in_the_response(gateway, modem, host):
    session = modem.accept()
    session.initialize([wire.item(65411, b"\0\1")])
    return session


def private_item_in_an_up(gateway, modem, host):
    session = modem.session(items=[wire.extensions(1)])
    session.send(Type.UP, wire.mac(MAC), wire.item(65432, b"\0\1"))
    return session


def undeclared_metrics(gateway, modem, host):
    session = modem.session()
    session.send(Type.UP, wire.mac(MAC), wire.metrics(resources=50, rlqt=60))
    return session


def link_response(*items):
    def habit(gateway, modem, host):
        session = modem.session()
        session.up(MAC)
        gateway.spawn("request", host, MAC, "cdrr=1M")
        session.expect(Type.LINK_REQUEST)
        session.send(Type.LINK_RESPONSE, wire.mac(MAC), *items)
        return session
    return habit


def sending(kind, *items, welcome=()):
    def habit(gateway, modem, host):
        session = modem.session(items=welcome)
        session.send(kind, *items)
        return session
    return habit


def link_id_again(gateway, modem, host):
    session = modem.session(items=[wire.extensions(3)])
    for _ in range(2):
        session.send(Type.UP, wire.mac(MAC), wire.item(27, bytes(4)), wire.address("198.51.100.1"))
    return session


def down_with_a_reason(gateway, modem, host):
    session = modem.session()
    session.up(MAC)
    session.send(Type.DOWN, wire.mac(MAC), wire.status(Status.SHUTTING_DOWN))
    return session


HABITS = {
    "private item in the response": ("unnegotiated-items", private_item_in_the_response),
    "private item in an up": ("unnegotiated-items", private_item_in_an_up),
    "undeclared metrics": ("undeclared-metrics", undeclared_metrics),
    "link response without metrics": ("incomplete-link-response", link_response(wire.status())),
    "link response without status": ("incomplete-link-response", link_response()),
}
# These depend on what the gateway knows. The unit tests have those that the message alone shows.
MORE_HABITS = {
    "update of nothing": ("unknown-destinations", sending(Type.UPDATE, wire.mac(MAC))),
    "down of nothing": ("unknown-destinations", sending(Type.DOWN, wire.mac(MAC))),
    "link identifier again": ("reused-link-ids", link_id_again),
    "down with a reason": ("misplaced-items", down_with_a_reason),
    "own address again": ("inconsistent-addresses", sending(
        Type.SESSION_UPDATE, wire.address("198.51.100.9"), welcome=[wire.address("198.51.100.9")])),
    "private message": ("unexpected-messages", sending(65520)),
}


def survives(session):
    session.send(Type.SESSION_UPDATE)
    while (message := session.receive()) and message.type == Type.UP_RESPONSE:
        assert message.status == Status.SUCCESS
    if message and message.type == Type.TERMINATION:
        assert message.status == Status.INVALID_DATA
        session.close()
    return message is not None and message.type == Type.SESSION_UPDATE_RESPONSE


@pytest.mark.parametrize("habit", HABITS)
def test_a_habit_is_refused_with_the_name_that_admits_it_for_one_modem(rig, link, habit):
    tolerance, act = HABITS[habit]
    strict, excused = rig.modem(link), rig.modem(link, OTHER_MODEM)
    gateway = rig.gateway("--modem", MODEM, "--modem", OTHER_MODEM,
                          settings={f"modem.{OTHER_MODEM}.tolerate": tolerance})
    assert survives(act(gateway, excused, OTHER_MODEM))
    assert not survives(act(gateway, strict, MODEM))
    assert tolerance in gateway.await_cause(MODEM)["remedy"]
    assert len(gateway.await_log(MODEM, f"--tolerate {tolerance}")) == 1
    assert gateway.counter("messages_tolerated") == 1


@pytest.mark.kernel_only
@pytest.mark.parametrize("habit", MORE_HABITS)
def test_the_tolerance_that_a_refusal_names_keeps_the_session_and_its_links(rig, link, habit):
    tolerance, act = MORE_HABITS[habit]
    strict, excused = rig.modem(link), rig.modem(link, OTHER_MODEM)
    gateway = rig.gateway("--modem", MODEM, "--modem", OTHER_MODEM,
                          settings={f"modem.{OTHER_MODEM}.tolerate": tolerance})
    refused = act(gateway, strict, MODEM)
    while refused.receive().type != Type.TERMINATION:
        pass
    refused.close()
    assert gateway.await_cause(MODEM)["remedy"] == f"--tolerate {tolerance}"
    session = act(gateway, excused, OTHER_MODEM)
    session.send(Type.UP, wire.mac(OTHER_MAC))
    gateway.await_row("destinations", modem=OTHER_MODEM, mac=OTHER_MAC)
    assert len(gateway.await_log(OTHER_MODEM, "tolerated")) == 1
    assert gateway.counter("messages_tolerated") == 1


@pytest.mark.kernel_only
@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("scope", ["gateway", "port"])
def test_a_tolerance_holds_for_the_gateway_or_for_one_port(rig, habit, scope):
    tolerance, act = HABITS[habit]
    modems = {name: rig.modem(rig.link(name)) for name in ("g0", "g1")}
    option = f"--tolerate={tolerance}" if scope == "gateway" else \
        f"--set=port.g1.tolerate={tolerance}"
    gateway = rig.gateway(option, *(f"--modem={MODEM}%{name}" for name in modems))
    assert survives(act(gateway, modems["g1"], f"{MODEM}%g1"))
    assert survives(act(gateway, modems["g0"], f"{MODEM}%g0")) == (scope == "gateway")


def test_tolerated_metrics_reach_the_table(rig, link):
    gateway, session = rig.session(link, "--tolerate", "all")
    session.up(MAC, resources=50, rlqt=60)
    gateway.await_row("destinations", published={**DECLARED, "resources": 50, "rlqt": 60})


def test_a_syn_ack_with_a_low_ttl_is_refused_and_logged_once(rig, link, io):
    strict, excused = rig.modem(link, ttl=64), rig.modem(link, OTHER_MODEM, ttl=64)
    gateway = rig.gateway("--modem", MODEM, "--modem", OTHER_MODEM,
                          settings={f"modem.{OTHER_MODEM}.tolerate": "low-ttl"})
    session = excused.accept()
    set_ttl(session.socket, 255)
    session.initialize()
    session.sync()
    until(lambda: gateway.await_cause(MODEM, "TTL")["failures"] >= 2)
    assert "low-ttl" in gateway.await_cause(MODEM, "TTL")["remedy"]
    assert len(gateway.await_log(MODEM, "--tolerate low-ttl")) == 1
    if io == "kernel":  # Linux completes the handshake before the gateway can judge it
        strict.accept().expect_close()
    else:
        assert not strict.is_called()


@pytest.mark.parametrize("option", ["--tolerate=low-ttl", "--set=port.g0.tolerate=low-ttl",
                                    f"--set=modem.{MODEM}.tolerate=low-ttl"])
def test_a_modem_that_sends_everything_with_a_low_ttl_can_be_admitted(rig, link, option):
    modem = rig.modem(link, ttl=64)
    rig.responder(link, ttl=64)
    rig.gateway(option)
    assert modem.session().up(MAC) == Status.SUCCESS


def test_an_offer_with_a_low_ttl_is_listed_as_refused(rig, link):
    modem = rig.modem(link)
    rig.responder(link, ttl=64)
    gateway = rig.gateway()
    row = gateway.await_row("modems", modem=MODEM, state="refused")
    assert "TTL" in row["cause"] and "low-ttl" in row["remedy"]
    assert not modem.is_called()


def test_an_offer_may_go_to_port_854_from_any_port(rig, link):
    modem = rig.modem(link)
    rig.responder(link, wire.point(MODEM), reply_port=854)
    rig.gateway()
    modem.session()


def test_the_group_and_the_port_are_settings(rig, link):
    modem = rig.modem(link, port=4854)
    rig.responder(link, wire.point(MODEM, 4854), group="225.0.0.117", port=4854, reply_port=4854)
    rig.gateway(settings={"dlep.group4": "225.0.0.117", "dlep.port": 4854})
    modem.session()


def test_extensions_that_were_not_offered_are_left_out(rig, link):
    gateway, _ = rig.session(link, items=[wire.extensions(65520, 65521)])
    assert gateway.show("modems")[0]["extensions"] == []


def test_a_rate_above_its_maximum_and_an_mtu_of_zero_are_accepted_and_counted(rig, link):
    odd = {"mdrr": 0, "mdrt": 0, "cdrr": 0, "cdrt": 0, "latency": 0, "mtu": 0}
    gateway, session = rig.session(link, metrics=odd)
    before = gateway.counter("updates_implausible")
    assert session.up(MAC, cdrr=5000) == Status.SUCCESS
    gateway.await_row("destinations", published={**odd, "cdrr": 5000})
    assert gateway.counter("updates_implausible") > before


def test_an_update_may_precede_the_up_response_and_a_repeated_up_is_no_flap(rig, link):
    gateway, session = rig.session(link)
    watcher = gateway.watch()
    session.socket.sendall(wire.message(Type.UP, wire.mac(MAC)) +
                           wire.message(Type.UPDATE, wire.mac(MAC), wire.metrics(cdrr=1000)))
    session.expect(Type.UP_RESPONSE, Status.SUCCESS)
    gateway.await_row("destinations", published={**DECLARED, "cdrr": 1000})
    for rate in 2000, 3000, 4000:
        assert session.up(MAC, cdrr=rate) == Status.SUCCESS
    events = watcher.through("update", metrics={**DECLARED, "cdrr": 4000})
    assert "down" not in [event["event"] for event in events]
    assert gateway.show("destinations")[0]["penalty"] == 0


def test_heartbeats_are_sent_whatever_else_flows(rig, link):
    _, session = rig.session(link, settings={"dlep.heartbeat-interval": "1s"})

    def got_heartbeat():
        session.send(Type.SESSION_UPDATE)
        return session.receive(heartbeats=True).type == Type.HEARTBEAT
    until(got_heartbeat)


def test_the_termination_response_is_empty(rig, link):
    _, session = rig.session(link)
    session.send(Type.TERMINATION, wire.status(Status.SHUTTING_DOWN))
    assert session.expect(Type.TERMINATION_RESPONSE).items == []
    session.expect_close()


@pytest.mark.parametrize("reply", ["its own termination", "a bare close"])
def test_shutdown_does_not_wait_for_a_response_that_will_not_come(rig, link, reply):
    gateway, session = rig.session(link, settings={"dlep.heartbeat-interval": "10m"})
    gateway.process.send_signal(signal.SIGTERM)
    session.expect(Type.TERMINATION, Status.SHUTTING_DOWN)
    if reply == "a bare close":
        session.close()
    else:
        session.send(Type.TERMINATION, wire.status(Status.SHUTTING_DOWN))
    assert gateway.wait() == 0


def test_the_same_subnet_may_come_from_two_modems(rig, link):
    modems = rig.modem(link), rig.modem(link, OTHER_MODEM)
    gateway = rig.gateway("--modem", MODEM, "--modem", OTHER_MODEM)
    for modem in modems:
        assert modem.session().up(MAC, "198.51.100.0/24") == Status.SUCCESS
    until(lambda: [link["subnets"] for link in gateway.published()] == [["198.51.100.0/24"]] * 2)


@pytest.mark.kernel_only
def test_a_session_update_that_names_a_destination_changes_no_link(rig, link):
    gateway, session = rig.session(link, "--tolerate", "misplaced-items")
    for mac in MAC, OTHER_MAC:
        session.up(mac, cdrr=5000)
    session.sync(wire.mac(MAC), cdrr=7)
    assert [row["metrics"]["cdrr"] for row in gateway.show("destinations")] == [5000, 5000]
    gateway.await_log("tolerated", "none of it can be applied")


@pytest.mark.kernel_only
def test_lists_of_extensions_add_up_and_a_private_number_of_no_width_is_skipped(rig, link):
    gateway, session = rig.session(
        link, "--profile", "oonf", "--tolerate", "repeated-items,invalid-values",
        items=[wire.extensions(1), wire.extensions(65520)])
    session.up(MAC)
    for value in b"\7", b"", bytes(9):
        session.update(MAC, wire.item(65415, value), cdrr=len(value))
    session.sync()
    [row] = gateway.show("destinations")
    assert (row["attributes"], row["metrics"]["cdrr"], row["metrics"]["hop_count"]) == \
        ({"signal": 7}, 9, 1)
