"""dlep-nats with buckets that refuse or lose keys, and with paths and servers that fail."""
import json
import os
import signal
import socket
import threading

import pytest

from bench.broker import PORT
from rig import MAC, OTHER_MAC, wire
from rig.nats import EXACT, Network, Path, Site, await_exit, await_log, key
from rig.waiting import until

pytestmark = pytest.mark.kernel_only
HASTY = "--set", "nats.timeout=1s"
INFO = b'INFO {"headers":true,"max_payload":1048576}\r\n'
TLS_INFO = b'INFO {"headers":true,"tls_required":true}\r\n'


def states(client):
    return {value["state"] for name, value in client.history() if name == "east.status"}


@pytest.mark.parametrize("limit", ["max_payload", "max_msg_size"])
def test_a_value_that_is_too_large_holds_up_no_other(rig, link, limit):
    gateway, session = rig.session(link, settings=EXACT)
    addresses = [f"2001:db8:1111:2222:3333:4444:5555:{number:x}" for number in range(200)]
    session.up(MAC, *addresses)
    macs = session.up_many(300)
    until(lambda: len(gateway.published()) == 301)
    site = Site(rig, config="max_payload: 4096" * (limit == "max_payload"))
    client = site.client()
    client.make_bucket(max_msgs_per_subject=-1, max_msg_size=-1 if limit == "max_payload" else 4096)
    mirror = site.mirror(gateway.name)
    client.await_status(state="partial", refused=1, owed=1)
    assert set(client.links()) == set(map(key, macs)) and "up" not in states(client)
    await_log(mirror, f"does not take {key(MAC)}")
    session.update(MAC, *(wire.address(each, add=False) for each in addresses[1:]))
    client.await_status(state="up", refused=0, owed=0, listings=1)
    assert client.value(key(MAC))["addresses"] == addresses[:1]


@pytest.mark.parametrize("limit", [{"max_msgs": 50}, {"max_bytes": 20_000}], ids=["keys", "bytes"])
def test_a_full_bucket_is_not_up_until_it_has_room(rig, link, limit):
    gateway, session = rig.session(link, settings=EXACT)
    site = Site(rig)
    client = site.client()
    config = client.make_bucket(**limit)["config"]
    site.mirror(gateway.name)
    client.await_status(state="up")
    macs = session.up_many(400)

    def is_truthful():  # NATS 2.10 has no room for the status either, once the bytes are used up
        status = client.status()
        return not status or (status["state"], status["refused"]) == (
            "partial", len(macs) - len(client.links()))
    until(is_truthful, "the status to change")
    assert client.api("STREAM.UPDATE.KV_dlep", {**config, "max_msgs": -1, "max_bytes": -1})
    client.await_status(state="up", owed=0)
    assert set(client.links()) == set(map(key, macs))


@pytest.mark.parametrize("config", [
    "jetstream {max_file_store: 30000}",
    "no_auth_user: a, accounts {A {jetstream {max_file: 30000}, users: [{user: a, password: b}]}}",
], ids=["server", "account"])
def test_storage_that_is_used_up_leaves_no_status_that_says_up(rig, link, config):
    gateway, session = rig.session(link, settings=EXACT)
    site = Site(rig, config=config)
    client = site.client()
    site.mirror(gateway.name)
    client.await_status(state="up")
    macs = session.up_many(120)
    until(lambda: client.status().get("state") in (None, "partial"), "the status to change")
    assert 0 < len(client.links()) < len(macs)


def test_a_status_that_cannot_be_replaced_does_not_stay_up(rig, link):
    gateway, _ = rig.session(link)
    site = Site(rig)
    client = site.client()
    config = client.make_bucket()["config"]
    site.mirror(gateway.name)
    client.await_status(state="up")
    assert client.api("STREAM.UPDATE.KV_dlep", {**config, "max_msg_size": 50})
    until(lambda: not client.status(), "the status to go")
    assert client.api("STREAM.UPDATE.KV_dlep", config)
    client.await_status(state="up")


def test_a_bucket_that_drops_old_keys_for_new_ones_is_not_up(rig, link):
    gateway, session = rig.session(link)
    session.up_many(100)
    until(lambda: len(gateway.published()) == 100)
    site = Site(rig)
    site.client().make_bucket(discard="old", max_msgs=50)
    mirror = site.mirror(gateway.name)
    await_log(mirror, "dropped keys")
    client = site.client()
    until(lambda: client.status().get("writes", 0) > 300, "several attempts")
    assert "up to date" not in mirror.log.read_text()


@pytest.mark.parametrize("call", ["PURGE", "DELETE"])
def test_keys_come_back_after_the_bucket_is_emptied(rig, link, call):
    gateway, session = rig.session(link)
    session.up(MAC)
    site = Site(rig)
    client = site.client()
    site.mirror(gateway.name)
    client.await_status(state="up", links=1, owed=0)
    assert client.api(f"STREAM.{call}.KV_dlep")["success"]
    until(lambda: client.value(key(MAC)), "the key")
    client.await_status(state="up")


def test_keys_are_written_again_before_a_ttl_ends_them(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC)
    site = Site(rig)
    client = site.client()
    client.make_bucket(max_age=10**9, duplicate_window=10**8)
    await_log(site.mirror(gateway.name), "has a TTL")
    until(lambda: client.status().get("writes", 0) >= 6 and client.value(key(MAC)), "rewrites")


@pytest.mark.parametrize("mirror_restarts", [False, True], ids=["same-run", "next-run"])
def test_a_write_that_lands_after_its_connection_was_given_up_is_undone(rig, link, mirror_restarts):
    gateway, session = rig.session(link, settings=EXACT)
    site = Site(rig)
    client, path = site.client(), rig.own(Path(site.namespace))
    mirror = site.mirror(gateway.name, "east", *HASTY, url=path.url)
    client.await_status(state="up")
    path.hold()
    session.up(MAC)
    until(lambda: key(MAC).encode() in path.held or client.value(key(MAC)), "the write")
    session.down(MAC)
    session.up(OTHER_MAC)
    if mirror_restarts:
        mirror.signal(signal.SIGKILL)
        site.mirror(gateway.name)
    until(lambda: client.value(key(OTHER_MAC)), "a new connection")
    session.down(OTHER_MAC)
    listings = client.await_status(state="up", links=0, owed=0)["listings"]
    path.release()
    until(lambda: client.status()["listings"] > listings, "a new listing")
    client.await_status(state="up", owed=0)
    assert client.links() == {}


def test_a_short_batch_may_end_as_it_does_in_later_servers(rig, link):
    gateway, session = rig.session(link)
    session.up_many(50)
    site = Site(rig)

    def edit(data):
        return data.replace(b"408 Request Timeout", b"404 No Messages    ")
    client, path = site.client(), rig.own(Path(site.namespace, edit=edit))
    mirror = site.mirror(gateway.name, url=path.url)
    assert client.await_status(state="up")["listings"] == 1
    assert "cannot list" not in mirror.log.read_text()


def test_the_copy_of_a_leader_that_was_already_deposed_does_not_make_it_up(rig, link):
    gateway, _ = rig.session(link)
    site, listed = Site(rig), threading.Event()
    spare = b'"total":0,"offset":0,"limit":0'

    def edit(data):  # a leader that wakes from a freeze answers as if it still led
        cluster = b'"cluster":{"leader":"%s"}' % (b"real" if listed.is_set() else b"past")
        data = data.replace(b'"cluster":', b'"ignored":')  # a newer server names itself
        data = data.replace(spare, cluster.ljust(len(spare)))
        if b"$JS.ACK." in data:
            listed.set()
        return data.replace(b'"num_replicas":1', b'"num_replicas":3')
    client, path = site.client(), rig.own(Path(site.namespace, edit=edit))
    client.make_bucket(max_msgs_per_subject=-1)
    await_log(site.mirror(gateway.name, url=path.url), "it has a new leader")
    client.await_status(state="up", listings=2)
    assert {value["listings"] for name, value in client.history()
            if name == "east.status" and value["state"] == "up"} == {2}


def test_writes_that_the_server_denies_are_not_up(rig, link):
    gateway, session = rig.session(link)
    site = Site(rig, config="""no_auth_user: a, authorization {users: [
        {user: a, password: b, permissions: {publish: {deny: "$KV.dlep.*.link.>"}}}]}""")
    client, mirror = site.client(), site.mirror(gateway.name)
    client.await_status(state="up")
    session.up(MAC)
    await_log(mirror, "Permissions Violation for Publish")
    until(lambda: client.status()["listings"] > 2, "further attempts")
    assert mirror.log.read_text().count("up to date") == 1


@pytest.mark.parametrize("verb, subject", [
    ("subscribe", "_INBOX.dlep-nats.>"), ("publish", "$JS.API.STREAM.CREATE.>"),
    ("publish", "$JS.API.CONSUMER.MSG.NEXT.>"), ("publish", "$KV.dlep.east.modem.>")])
def test_a_missing_permission_is_named_and_is_never_up(rig, link, verb, subject):
    gateway, _ = rig.session(link)
    denied = {"publish": ["$JS.API.CONSUMER.DELETE.>"]}  # which does no harm, and must hide nothing
    denied.setdefault(verb, []).append(subject)
    permissions = json.dumps({each: {"deny": subjects} for each, subjects in denied.items()})
    site = Site(rig, config=f"""no_auth_user: a, authorization {{users: [
        {{user: a, password: b, permissions: {permissions}}}]}}""")
    mirror = site.mirror(gateway.name)
    await_log(mirror, f'to "{subject[:-1]}')
    mirror.stop()
    assert "up to date" not in mirror.log.read_text()


def test_servers_that_are_down_are_each_logged_once_and_delay_no_other(rig):
    network = Network(rig)
    listener = rig.own(network.namespace.socket(socket.AF_INET))
    listener.bind(("127.0.0.1", PORT))
    listener.listen()
    mirror = network.mirror("none", "east", *(f"--server=127.0.0.1:{n}" for n in range(1, 16)))
    for _ in range(3):  # with a pause after each server, these rounds would take over a minute
        listener.accept()[0].close()
    await_log(mirror, "Connection refused", 15)
    mirror.stop()
    assert mirror.log.read_text().count("Connection refused") == 15


@pytest.mark.parametrize("greeting, hangs_up, words", [
    (b"", False, "the NATS handshake did not end within 1s"),
    (INFO[:9], False, "the NATS handshake did not end within 1s"),
    (INFO, False, "the NATS handshake did not end within 1s"),
    (TLS_INFO, False, "the TLS handshake did not end within 1s"),
    (TLS_INFO, True, "cannot connect"),
    (INFO + b"-ERR 'Authentication Timeout'\r\n", False, "Authentication Timeout"),
    (INFO + b"-ERR '\x1b[2J'\r\n", False, "\\x1b[2J"),
    (b"HTTP/1.1 400 Bad Request\r\n", False, "not the NATS protocol"),
    (b"INFO [\r\n", False, "no JSON object"),
    (b"x" * 70_000, False, "not the NATS protocol"),
    (INFO + b"PONG\r\nMSG a 1 99999999999\r\n", False, "not the NATS protocol"),
    (INFO + b"PONG\r\n", False, "JetStream has not answered"),
], ids=["mute", "half-info", "no-pong", "tls-stall", "tls-hang-up", "slow-login", "escape", "http",
        "bad-info", "long-line", "huge-message", "deaf"])
def test_a_server_that_stalls_or_talks_nonsense_is_tried_again(rig, greeting, hangs_up, words):
    network = Network(rig)
    listener = rig.own(network.namespace.socket(socket.AF_INET))
    listener.bind(("127.0.0.1", PORT))
    listener.listen()
    mirror = network.mirror("none", "east", *HASTY)
    for _ in range(2):
        connection = rig.own(listener.accept()[0])
        connection.sendall(greeting)
        if hangs_up:
            connection.recv(1)
            connection.close()
    await_log(mirror, words)
    os.kill(mirror.pid, signal.SIGTERM)
    assert await_exit(mirror) == 0


def test_a_signal_ends_a_handshake_that_would_wait_for_minutes(rig):
    network = Network(rig)
    listener = rig.own(network.namespace.socket(socket.AF_INET))
    listener.bind(("127.0.0.1", PORT))
    listener.listen()
    mirror = network.mirror("none", "east", "--set", "nats.timeout=10m")
    connection = rig.own(listener.accept()[0])
    connection.sendall(TLS_INFO)
    assert connection.recv(1) == b"\x16"
    os.kill(mirror.pid, signal.SIGTERM)
    assert await_exit(mirror) == 0


def test_a_bucket_in_another_domain_is_reached_through_a_leaf_node(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC)
    site = Site(rig, config="jetstream {domain: hub}, leafnodes {listen: '127.0.0.1:7422'}")
    site.server("leaf", "--port", "4300", config="""server_name: leaf, jetstream {domain: edge},
        leafnodes {remotes: [{url: 'nats://127.0.0.1:7422'}]}""")
    leaf, hub = "nats://127.0.0.1:4300", site.client()
    site.mirror(gateway.name, "east", "--domain", "hub", "--requests", "read", url=leaf)
    hub.await_status(state="up", links=1, owed=0)
    assert hub.value(key(MAC)) and not site.client(port=4300).api("STREAM.INFO.KV_dlep")
    assert MAC in site.ctl("--domain", "hub", "show", "destinations", url=leaf)
    assert "stream not found" in site.ctl("show", "destinations", url=leaf, code=1)
    assert MAC in site.ctl("--gateway", "east", "show", "destinations")
