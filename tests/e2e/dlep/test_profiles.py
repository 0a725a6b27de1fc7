"""Profiles, the advice that names them, and what else known modems and their users need."""
import json
import re
import shlex
import struct

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, wire
from rig.consumers import ROOT, dlepfeed
from rig.modem import DECLARED
from rig.waiting import until
from rig.wire import Item, Status, Type

REFUSED = 4  # dlepctl's exit code
OONF_LINK_ID = 26


def documented(profile):
    """The options for a modem of the manual's table."""
    assert f"\n| `{profile}` |" in (ROOT / "docs/modems.md").read_text()
    return ["--profile", profile]


def advised(gateway, *cause):
    """The options that the modem's refusal names: for its tolerances, and for its profile."""
    remedy = gateway.await_cause(MODEM, *cause)["remedy"]
    return re.fullmatch(r"(.*?)(?: \(or (.*) for all that this modem needs\))?", remedy).groups()


def rates(gateway):
    return {(row["mac"], row.get("link_id")): row["metrics"]["cdrr"] for row in gateway.published()}


def test_oonfs_links_keep_their_rates_identifiers_and_signals(rig, link):
    rig.responder(link, wire.peer_type(b"OONF DLEP Radio"), ttl=64)
    modem = rig.modem(link, ttl=64)
    gateway = rig.gateway(*documented("oonf"))
    session = modem.session(items=[wire.extensions(1, *range(65520, 65525)),
                                   wire.item(65408, struct.pack("!Q", 2412_000_000))])
    assert session.init.one(Item.EXTENSIONS) == wire.extensions(1, 3, 4, 65520, 65523)[4:]
    for number in 1, 2, 1:  # it uses an identifier again, and gives it no address
        identifier = wire.item(OONF_LINK_ID, struct.pack("!I", number))
        session.send(Type.UP, wire.mac(MAC), identifier, wire.metrics(cdrr=number, resources=9),
                     wire.item(65415, struct.pack("!i", -61000)))
        assert session.expect(Type.UP_RESPONSE).has_exactly(wire.mac(MAC), identifier,
                                                            wire.status())
    session.sync(cdrr=0)
    session.up(OTHER_MAC)
    until(lambda: rates(gateway) == {(MAC, "00000001"): 1, (MAC, "00000002"): 2,
                                     (OTHER_MAC, None): 0})
    assert [row["attributes"] for row in gateway.published() if row["mac"] == MAC] == \
        [{"signal": -61000}] * 2
    assert gateway.show("modems")[0]["attributes"] == {"frequency": 2412_000_000}


@pytest.mark.kernel_only
@pytest.mark.parametrize("profile, cdrr", [("ll-dlep", 9000), ("emane", 1000)])
def test_an_old_ll_dlep_without_heartbeats_gets_a_session(rig, link, profile, cdrr):
    modem = rig.modem(link, ttl=64)
    gateway = rig.gateway("--modem", MODEM, *documented(profile))
    session = modem.accept()
    session.expect(Type.INIT)
    session.send(Type.INIT_RESPONSE, wire.status(), wire.item(Item.PEER_TYPE, b"emane"),
                 wire.heartbeat_interval(0), wire.metrics(**DECLARED), wire.item(65411, bytes(16)))
    session.up(MAC, cdrr=1000)
    for _ in range(2):
        session.sync(wire.address("198.51.100.9"), cdrr=9000)
    session.up(OTHER_MAC)
    until(lambda: rates(gateway) == {(MAC, None): cdrr, (OTHER_MAC, None): 9000})
    gateway.await_row("modems", peer_type="emane", secured_medium=False, addresses=["198.51.100.9"])


@pytest.mark.parametrize("wildcard", ["0.0.0.0", "::"])
def test_asmies_wildcard_point_is_its_source_and_its_downs_have_reasons(rig, link, wildcard):
    rig.responder(link, wire.point(wildcard, 4854))
    modem = rig.modem(link, port=4854, ttl=64)
    gateway = rig.gateway(*documented("asmie"))
    session = modem.session()
    for mac in MAC, OTHER_MAC:
        session.up(mac)
    session.send(Type.DOWN, wire.mac(MAC), wire.status(Status.SHUTTING_DOWN))
    session.expect(Type.DOWN_RESPONSE, Status.SUCCESS)
    until(lambda: list(rates(gateway)) == [(OTHER_MAC, None)])


@pytest.mark.kernel_only
def test_a_point_that_no_subnet_could_have_gets_other_advice(rig, link):
    rig.responder(link, wire.point("127.0.0.1"))
    assert "--modem" in rig.gateway().await_cause("127.0.0.1", "not on the link")["remedy"]


@pytest.mark.kernel_only
def test_dlepards_loss_rate_needs_no_extension(rig, link):
    gateway, session = rig.session(link, *documented("dlepard"))
    assert session.init.one(Item.EXTENSIONS) == wire.extensions(1, 3, 4)[4:]
    session.send(Type.UP, wire.mac(MAC), wire.item(65408, b"\7"))
    until(lambda: [row["attributes"] for row in gateway.published()] == [{"loss": 7}])


@pytest.mark.kernel_only
def test_own_addresses_follow_ciscos_order_and_start_each_session_afresh(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, *documented("cisco-sim"),
                          settings={"dlep.own-addresses": "203.0.113.0/24, 2001:db8::1"})
    for _ in range(2):
        session = modem.session()
        assert [kind for kind, _ in session.init.items] == [
            Item.HEARTBEAT_INTERVAL, Item.PEER_TYPE, Item.EXTENSIONS, Item.ADDRESS6, Item.SUBNET4]
        assert session.init.one(Item.SUBNET4) == wire.address("203.0.113.0/24")[4:]
        gateway.await_row("modems", state="in-session")
        assert "added before" in gateway.ctl("session-update", MODEM, "add", "2001:db8::1",
                                             code=REFUSED)
        client = gateway.spawn("session-update", MODEM, "drop", "203.0.113.0/24")
        assert session.expect(Type.SESSION_UPDATE).has_exactly(
            wire.address("203.0.113.0/24", add=False))
        session.send(Type.SESSION_UPDATE_RESPONSE, wire.status())
        gateway.finish(client)
        session.close()


@pytest.mark.kernel_only
@pytest.mark.parametrize("given, tolerate, profile", [
    ([], "--tolerate low-ttl", "--profile oonf"),
    (["--profile=dlepard"], "--tolerate low-ttl", f"--set modem.{MODEM}.profile=oonf"),
    (["--set=port.g0.tolerate=no-heartbeats"],
     f"--set modem.{MODEM}.tolerate=low-ttl,no-heartbeats", f"--set modem.{MODEM}.profile=oonf"),
])
def test_each_advice_admits_the_modem_whatever_else_is_set(rig, link, given, tolerate, profile):
    rig.responder(link, wire.peer_type(b"OONF DLEP Radio"), ttl=64)
    gateway = rig.gateway(*given)
    assert advised(gateway, "TTL") == (tolerate, profile)
    for advice in tolerate, profile:
        gateway.stop()
        modem = rig.modem(link, ttl=64)
        gateway = rig.gateway(*given, *shlex.split(advice))
        modem.session()
        if advice == tolerate:
            gateway.await_log("known modem", profile)
        modem.close()
    assert not gateway.log("known modem")


@pytest.mark.kernel_only
@pytest.mark.parametrize("length, profile", [(16, "--profile ll-dlep"), (2, None)])
def test_a_refused_response_names_a_profile_only_for_a_known_modem(rig, link, length, profile):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM)
    session = modem.accept()
    session.initialize([wire.item(65411, bytes(length))])
    session.expect_end(Status.INVALID_DATA)
    assert advised(gateway, "65411") == ("--tolerate unnegotiated-items", profile)


@pytest.mark.kernel_only
def test_a_prefix_gets_its_profile_by_a_reload(rig, link):
    for address in MODEM, OTHER_MODEM:
        rig.responder(link, address=address, ttl=64)
    modem = rig.modem(link, ttl=64)
    path = rig.folder / "dlepgw.conf"
    path.write_text("")
    gateway = rig.gateway("--config", path, settings={f"modem.{OTHER_MODEM}.profile": "none"})
    gateway.await_cause(MODEM, "TTL")
    path.write_text("[modem 192.0.2.0/30]\nprofile = cisco-sim\ntolerate = no-heartbeats\n")
    gateway.ctl("reload")
    modem.session()
    gateway.await_cause(OTHER_MODEM, "TTL")
    assert "low-ttl,incomplete-link-response,no-heartbeats" in gateway.ctl("show", "config")


@pytest.mark.kernel_only
def test_two_profiles_on_the_command_line_are_refused(rig, link):
    gateway = rig.gateway("--profile=oonf", "--profile=emane", start=False)
    assert "port.NAME.profile=emane" in gateway.refusal()


@pytest.mark.kernel_only
def test_a_mac_may_be_typed_as_cisco_writes_it(rig, link, monkeypatch):
    dotted = "0200.0000.0101"
    gateway, session = rig.session(link, settings={"access.ignore": "0200.0000.0109"})
    assert session.up("02:00:00:00:01:09") == Status.NOT_INTERESTED
    for mac in MAC, OTHER_MAC:
        session.up(mac)
    until(lambda: len(gateway.published()) == 2)
    for words in ["destination", dotted], ["destinations", "--where", f"mac={dotted}"]:
        assert [row["mac"] for row in gateway.show(*words)] == [MAC]
    events = map(json.loads, gateway.ctl("watch", "--once", "--json", "--mac", dotted).splitlines())
    assert [event["mac"] for event in events if "mac" in event] == [MAC]
    assert "draft 14" in gateway.ctl("credit", MODEM, dotted, "more", code=REFUSED)
    monkeypatch.setenv("DLEPGW_DIR", str(rig.folder))
    with dlepfeed.Feed(gateway.name) as feed:
        feed.sync()
        assert [found.mac for found in feed.find(dotted)] == [MAC]
    gateway.spawn("down", MODEM, dotted)
    assert session.expect(Type.DOWN).mac == MAC
