"""The control socket's requests over NATS, from a plain client and from dlepctl."""
import json
import signal
import socket

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, wire
from rig.consumers import example
from rig.nats import EXACT, Network, Site, await_log, key
from rig.waiting import until
from rig.wire import Status, Type

READ, ACT = "dlep.east.read.show", "dlep.east.act."
MODEMS = {"command": "show", "what": "modems"}
DESTINATIONS = {"command": "show", "what": "destinations"}
DOWN = {"command": "down", "modem": MODEM, "mac": MAC}
on_kernel = pytest.mark.kernel_only


def serving(rig, gateway, allow="act", *arguments, config=""):
    site = Site(rig, config=config)
    await_log(site.mirror(gateway.name, "east", "--requests", allow, *arguments), "up to date")
    return site


def local_answer(gateway, request):
    with gateway.connect() as connection:
        connection.sendall(json.dumps(request).encode() + b"\n")
        connection.shutdown(socket.SHUT_WR)
        with connection.makefile("rb") as answer:
            return answer.read()


def failure(answer):
    [line] = answer
    assert line["ok"] is False
    return line["code"]


@on_kernel
def test_requests_are_off_by_default(rig, link):
    gateway, _ = rig.session(link)
    site = Site(rig)
    await_log(site.mirror(gateway.name), "up to date")
    assert site.client().request(READ, MODEMS).headers.startswith(b"NATS/1.0 503")
    assert "takes no requests" in site.ctl("--gateway", "east", "show", "modems", code=1)
    assert MODEM in site.ctl("show", "modems")


@on_kernel
def test_every_command_gets_the_control_sockets_answer(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC, cdrr=2**64 - 1)
    gateway.await_row("destinations", mac=MAC, suppressed=False)
    until(gateway.published)
    client = serving(rig, gateway).client()
    unknown = {"modem": "192.0.2.77", "mac": MAC}
    for request in [
        DESTINATIONS, {"command": "show", "what": "config"}, {"command": "show", "what": "é\n"},
        {"command": "show"}, {**MODEMS, "colour": 2**64 - 1}, {**DOWN, "mac": OTHER_MAC},
        {**DOWN, "timeout_ms": 1.5}, {"command": "link-request", **unknown, "metrics": {"cdrr": 1}},
        {"command": "announce", **unknown}, {"command": "destination-update", **unknown},
        {"command": "session-update", "modem": MODEM, "add": ["x"]},
        {"command": "credit", "modem": MODEM, "windows": [{"fid": 1}]},
        {"command": "end-session", "modem": "192.0.2.77"}, {"command": "add-modem", "modem": "?"},
        {"command": "remove-modem", "modem": "192.0.2.77"}, {"command": "clear-dampening"},
        {"command": "setup-radio"}, {"command": "setup-destination"}, {"command": "clear-setup"},
        {"command": "data"}, {"command": "capture"}, {"command": "reload"}, {"command": "dance"},
    ]:
        subject = READ if request["command"] == "show" else ACT + request["command"]
        assert b"".join(client.parts(subject, request)) == local_answer(gateway, request)
    assert client.ask(ACT + "x", {}) == [json.loads(local_answer(gateway, {}))]


@on_kernel
def test_a_request_waits_for_its_modem_and_holds_up_no_other(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC)
    client = serving(rig, gateway).client()
    waiting = client.send(ACT + "down", json.dumps(DOWN, indent=2).encode())
    assert session.expect(Type.DOWN).mac == MAC
    assert client.ask(READ, MODEMS)[0]["modem"] == MODEM
    session.send(Type.DOWN_RESPONSE, wire.mac(MAC), wire.status(Status.SUCCESS))
    answer = client.receive()
    assert (answer.subject, json.loads(answer.body)["status"]) == (waiting, 0)
    assert failure(client.ask(ACT + "announce", {**DOWN, "command": "announce",
                                                 "timeout_ms": 10})) == "timeout"


@on_kernel
def test_a_long_listing_comes_in_parts_within_max_payload(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC, *(f"2001:db8:1111:2222:3333:4444:5555:{number:x}" for number in range(200)))
    session.up_many(2000)
    until(lambda: len(gateway.published()) == 2001)
    site = Site(rig, config="max_payload: 4096")
    await_log(site.mirror(gateway.name, "east", "--requests", "read"), "keys differ")
    client = site.client()
    parts = client.parts(READ, DESTINATIONS)
    assert b"".join(parts) == local_answer(gateway, DESTINATIONS)
    assert sum(not part.endswith(b"\n") for part in parts) == 1  # in the row of 200 addresses
    assert site.show("destinations", "--gateway", "east") == gateway.show("destinations")

    more = client.request(READ, DESTINATIONS).reply
    next_more = client.request(more).reply
    assert failure(client.ask(more, b"")) == "invalid"
    client.send(next_more, b"stop", reply="")
    assert failure(client.ask(next_more, b"")) == "invalid"


@on_kernel
def test_bad_requests_get_an_error_and_are_counted(rig, link):
    gateway, _ = rig.session(link)
    client = serving(rig, gateway).client()
    show = json.dumps(MODEMS).encode()
    bad = [(READ, body) for body in (
        b"", b"show modems", b"[]", show[:-1], show + b"\n" + json.dumps(DOWN).encode(),
        show + b"\0x", b'{"command":"show","what":"\xff"}', b"[" * 1000, b'{"command":7}',
        show + b" " * 65536, b"x" * 1_000_000)]
    bad += [("dlep.east.read", show), ("dlep.east.write.show", show), (ACT + "reload", DOWN),
            (READ + ".0123", b"")]
    before = gateway.counter("control_requests")
    for subject, body in bad:
        assert failure(client.ask(subject, body)) == "invalid", body
    assert gateway.counter("control_requests") == before + 1
    client.await_status(requests_invalid=len(bad), state="up")
    assert client.ask(READ, MODEMS)[-1] == {"ok": True}


def as_in_the_manual(rig, gateway, more=""):
    """The site, and dlepctl's options for each user."""
    (secret := rig.folder / "secret").write_text("secret\n")
    logins = {name: ("--user", name, "--password-file", str(secret))
              for name in ("east", "viewer", "operator")}
    config = example("nats.md", "conf", "permissions").replace('"..."', "secret") + more
    return serving(rig, gateway, "act", *logins["east"], config=config), logins


@on_kernel
def test_the_manuals_permissions_grant_reading_without_acting(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC)
    site, logins = as_in_the_manual(rig, gateway)
    reader = site.client(**{"user": "viewer", "pass": "secret"})
    assert reader.ask(READ, MODEMS)[0]["modem"] == MODEM
    assert reader.request(ACT + "down", DOWN) is None
    assert "Permissions Violation" in reader.denials[0]
    twice = b'{"command":"show","command":"down","modem":"192.0.2.2","mac":"%s"}' % MAC.encode()
    for subject, body in (READ, DOWN), ("dlep.east.read.down", DOWN), (READ, twice):
        assert failure(reader.ask(subject, body)) == "denied"
    session.sync()  # no Down came before its response

    viewer, operator = logins["viewer"], logins["operator"]
    until(lambda: MAC in site.ctl(*viewer, "show", "destinations"))
    assert json.loads(site.ctl(*viewer, "show", "gateways", "--json"))[0]["gateway"] == "east"
    assert "Permissions Violation" in site.ctl(*viewer, "down", MODEM, MAC, code=1)
    asking = site.spawn(*operator, "down", MODEM, MAC)
    assert session.expect(Type.DOWN).mac == MAC
    session.send(Type.DOWN_RESPONSE, wire.mac(MAC), wire.status(Status.SUCCESS))
    assert "Success" in site.finish(asking)


@on_kernel
def test_the_manuals_viewer_reads_at_length_and_no_answer_to_it_is_stored_over_a_key(rig, link):
    gateway, session = rig.session(link)
    macs = session.up_many(600)
    site, logins = as_in_the_manual(rig, gateway, "max_payload: 4096")
    viewer, operator = (site.client(**{"user": name, "pass": "secret"})
                        for name in ("viewer", "operator"))
    operator.await_status(state="up", links=len(macs), owed=0)
    links = operator.links()
    for subject, body in (READ, MODEMS), ("$JS.API.STREAM.INFO.KV_dlep", b""):
        viewer.send(subject, body, reply=f"$KV.dlep.{key(macs[0])}")
        assert viewer.request(subject, body).body  # by when the first has its answer too
    for words in (), ("--gateway", "east"):
        rows = site.show("destinations", *words, *logins["viewer"])
        assert sorted(row["mac"] for row in rows) == macs
    assert operator.links() == links


@on_kernel
def test_a_gateway_that_allows_reading_does_not_act(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC)
    site = serving(rig, gateway, "read")
    client = site.client()
    assert failure(client.ask(ACT + "down", DOWN)) == "denied"
    assert "requests.allow" in site.ctl("--gateway", "east", "reload", code=4)
    client.await_status(requests=2, requests_denied=2)
    session.sync()


@on_kernel
def test_only_an_inbox_is_answered(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC)
    client = serving(rig, gateway).client()
    replies = "", f"$KV.dlep.{key(OTHER_MAC)}", "_INBOX.dlep-nats.east.a.b.w1"
    for reply in replies:
        client.send(ACT + "down", DOWN, reply=reply)
    client.await_status(requests=0, requests_invalid=len(replies))
    assert client.value(key(OTHER_MAC)) is None
    session.sync()


@on_kernel
def test_a_burst_is_answered_and_readers_cannot_hold_up_those_who_act(rig, link):
    gateway, _ = rig.session(link)
    client = serving(rig, gateway, config="max_payload: 1024").client()
    replies = {client.send(READ, {"command": "show", "what": "setups"}) for _ in range(300)}
    answers = {answer.subject: answer.body for answer in (client.receive() for _ in replies)}
    assert answers == dict.fromkeys(replies, b'{"ok":true}\n')

    # Each of these has a second part, for which nobody asks.
    for _ in range(48):
        assert client.request(READ, {"command": "show", "what": "config"}).reply
    for _ in range(1024):
        client.send(READ, MODEMS)
    assert failure(client.ask(READ, MODEMS)) == "refused"
    assert client.ask(ACT + "clear-dampening", {"command": "clear-dampening"})[-1]["ok"]
    until(lambda: client.status()["requests_busy"] >= 1)


@on_kernel
def test_a_gateway_that_dies_or_is_absent_is_unavailable(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC)
    site = serving(rig, gateway)
    client = site.client()
    client.send(ACT + "down", DOWN)
    session.expect(Type.DOWN)
    gateway.stop(signal.SIGKILL)
    assert json.loads(client.receive().body)["code"] == "unavailable"
    assert failure(client.ask(READ, MODEMS)) == "unavailable"
    assert "cannot reach gateway" in site.ctl("--gateway", "east", "show", "counters", code=1)


@pytest.mark.dpdk_only
def test_a_capture_streams_and_ends_with_its_client(rig, link):
    gateway, _ = rig.session(link)
    site, file = serving(rig, gateway), rig.folder / "frames.pcapng"
    for _ in range(2):  # only one can run at a time
        assert "0 dropped" in site.ctl("--gateway", "east", "capture", str(file), "--timeout=200ms")
        assert file.read_bytes().startswith(b"\n\r\r\n")


@on_kernel
def test_dlepctl_shows_all_gateways_and_finds_the_one_with_a_modem(rig, link):
    east, east_session = rig.session(link, settings=EXACT)
    modem = rig.modem(link, OTHER_MODEM)
    west = rig.gateway("--modem", OTHER_MODEM, settings={**EXACT, "dlep.discovery": "off"})
    west_session = modem.session(peer_type=b"west\x1b[2J")
    east_session.up(MAC, cdrr=1000)
    east_session.up(OTHER_MAC)
    west_session.up(MAC, cdrr=2000)
    site = serving(rig, east)
    west_mirror = site.mirror(west.name, "west", "--requests", "act")
    client = site.client()
    client.await_status("west", state="up", links=1, owed=0)
    east_session.down(OTHER_MAC)
    client.await_status("east", state="up", links=1, owed=0)
    client.send("$KV.dlep.east.link.not.json", b"{", reply="")

    def listed(*words):
        return [(row["gateway"], row["modem"]) for row in site.show(*words)]
    both = [("east", MODEM), ("west", OTHER_MODEM)]
    assert listed("modems") == listed("destinations") == both
    assert listed("destinations", "--sort", "-cdrr", "--mac", "0200.0000.0101") == both[::-1]
    assert listed("destinations", "--where", "gateway=west") == both[1:]
    assert listed("destinations", "--modem", f"{MODEM}%g0") == both[:1]
    assert listed("destinations", "--mac", OTHER_MAC) == listed("neighbors") == []
    assert [line.split()[:2] for line in site.ctl("show", "modems").splitlines()] == [
        ["GATEWAY", "MODEM"], *map(list, both)]
    assert "\x1b" not in site.ctl("show", "modems")

    asking = site.spawn("request", OTHER_MODEM, MAC, "cdrr=10M")
    assert west_session.expect(Type.LINK_REQUEST).mac == MAC
    west_session.send(Type.LINK_RESPONSE, wire.mac(MAC), wire.status(Status.REQUEST_DENIED),
                      wire.metrics(**site.show("destinations")[1]["metrics"]))
    assert "Request Denied" in site.finish(asking, code=7)
    assert "no gateway has" in site.ctl("down", "192.0.2.77", MAC, code=3)
    assert "is not up" in site.ctl("down", MODEM, OTHER_MAC, code=4)
    await_log(site.mirror(east.name, "twin"), "up to date")
    assert "east, twin" in site.ctl("down", MODEM, MAC, code=3)

    west_mirror.signal(signal.SIGKILL)
    until(lambda: site.show("gateways")[2]["gateway_state"] == "silent", "west to fall silent")
    assert site.show("destinations")[2]["gateway_state"] == "silent"
    assert "gateway west is silent" in site.errors


@on_kernel
def test_dlepctl_lists_a_large_bucket_once_per_key_while_it_changes(rig, link):
    gateway, session = rig.session(link, settings=EXACT)
    macs = session.up_many(5000)
    site = serving(rig, gateway, "off")
    site.client().await_status(state="up", links=len(macs), owed=0)
    listing = site.spawn("show", "destinations", "--json")
    for latency in range(3):
        for mac in macs[:2000]:
            session.update(mac, latency=latency)
    assert [row["mac"] for row in json.loads(site.finish(listing))] == macs


@on_kernel
@pytest.mark.parametrize("words, code, text", [
    (["watch"], 2, "does not take --nats"),
    (["reload"], 2, "needs --gateway"),
    (["--gateway", "a.b", "reload"], 2, "--gateway a.b"),
    (["--name", "a", "show", "modems"], 2, "not by --name"),
    (["show", "destinations", "--suppressed"], 2, "add --gateway"),
    (["show", "modems"], 1, "Connection refused"),
])
def test_dlepctl_says_what_it_cannot_do_through_nats(rig, words, code, text):
    assert text in Network(rig).ctl(*words, code=code)
