"""dlep-nats between real gateways and a real nats-server."""
import base64
import binascii
import json
import os
import re
import shutil
import signal
import ssl
import subprocess
import threading

import nacl.signing
import pytest

from bench.broker import PORT, URL
from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, ipnd, wire
from rig.consumers import ROOT
from rig.gateway import BUILD, program
from rig.modem import DECLARED
from rig.nats import EXACT, Site, await_exit, await_log, key
from rig.radio import Radio, neighbor
from rig.waiting import PATIENCE_S, until

pytestmark = pytest.mark.kernel_only
EAST_MODEM = "east.modem.192-0-2-2_854_g0"


def test_records_are_mirrored_whole(rig, link):
    gateway, session = rig.session(link, settings=EXACT, peer_type='a "radio" \\ é'.encode())
    session.up(MAC, "198.51.100.1", "2001:db8:2::/48", cdrr=2**64 - 1)
    site = Site(rig)
    bucket = site.watch(site.mirror(gateway.name))
    bucket.wait(lambda: key(MAC) in bucket.values and EAST_MODEM in bucket.values)
    where = {"modem": MODEM, "port": 854, "interface": "g0",
             "modem_id": gateway.show("modems")[0]["modem_id"]}
    assert bucket.values[key(MAC)] == {
        **where, "mac": MAC, "metrics": {**DECLARED, "cdrr": 2**64 - 1},
        "addresses": ["198.51.100.1"], "subnets": ["2001:db8:2::/48"]}
    assert bucket.values[EAST_MODEM] == {
        **where, "peer_type": 'a "radio" \\ é', "extensions": [], "secured_medium": False,
        "tls": False, "metrics": DECLARED, "addresses": [], "subnets": [], "protocol": "dlep"}
    session.update(MAC, wire.address("198.51.100.1", add=False))
    bucket.wait(lambda: not bucket.values[key(MAC)]["addresses"])
    session.close()
    bucket.wait(lambda: list(bucket.values) == ["east.status"])


def test_a_key_has_one_token_for_any_modem(rig):
    link = rig.link("g0.7", ["2001:db8::1/64"], ["2001:db8::2/64"])
    modem = rig.modem(link, "2001:db8::2")
    gateway = rig.gateway("--modem", "2001:db8::2")
    modem.session().up(MAC)
    site = Site(rig)
    bucket = site.watch(site.mirror(gateway.name))
    bucket.wait(lambda: key(MAC, modem="2001-db8--2_854_g0=2e7") in bucket.values)


def test_links_behind_one_mac_have_keys_of_their_own(rig, link):
    gateway, session = rig.session(link, items=[wire.extensions(1, 3), wire.item(26, b"\0\x20")])
    ids = ["ab" * 31 + last for last in ("01", "02")]
    session.up(MAC)
    for each in ids:
        session.send(wire.Type.UP, wire.mac(MAC), wire.item(27, bytes.fromhex(each)),
                     wire.address("::/0"), wire.item(21, b"\x80\2"))
        session.expect(wire.Type.UP_RESPONSE, wire.Status.SUCCESS)
    site = Site(rig)
    bucket = site.watch(site.mirror(gateway.name))
    keys = [key(MAC), *(f"{key(MAC)}_{each}" for each in ids)]
    bucket.wait(lambda: all(each in bucket.values for each in keys))
    value = bucket.values[keys[1]]
    assert (value["link_id"], value["metrics"]["hop_count"], value["attributes"]) == (
        ids[0], 2, {"potentially_direct": True})
    session.send(wire.Type.DOWN, wire.mac(MAC), wire.item(27, bytes.fromhex(ids[0])))
    bucket.wait(lambda: [each in bucket.values for each in keys] == [True, False, True])


def test_radio_interfaces_that_share_an_address_have_keys_of_their_own(rig, link):
    gateway, ids = rig.gateway(settings={"stateless.enabled": "on"}), ["01", "02"]
    gateway.await_log("g0 is up")
    for each in ids:
        rig.own(Radio(link, MODEM, f"02:aa:00:00:00:{each}")).neighbors(neighbor(MAC))
    site = Site(rig)
    bucket = site.watch(site.mirror(gateway.name))
    bucket.wait(lambda: all(key(MAC, modem=f"192-0-2-2_269_g0_02-aa-00-00-00-{each}")
                            in bucket.values for each in ids))


@pytest.mark.parametrize("store", ["kept", "lost"])
def test_two_gateways_converge_after_the_server_is_killed(rig, link, store):
    east, east_session = rig.session(link, settings=EXACT)
    modem = rig.modem(link, OTHER_MODEM)
    west = rig.gateway("--modem", OTHER_MODEM, settings={**EXACT, "dlep.discovery": "off"})
    west_session = modem.session()
    west_key = key(MAC, "west", "192-0-2-3_854_g0")
    site = Site(rig)
    mirrors = site.mirror(east.name), site.mirror(west.name, "west")
    bucket = site.watch(mirrors[0])
    east_session.up(MAC)
    west_session.up(MAC, latency=1)
    bucket.wait(lambda: {key(MAC), west_key} <= set(bucket.values))

    site.kill()
    if store == "lost":
        shutil.rmtree(site.broker.store)
    east_session.down(MAC)
    east_session.up(OTHER_MAC)
    west_session.update(MAC, latency=2)
    site.broker.start()
    bucket = site.watch(mirrors[0], listings=2)
    bucket.wait(lambda: list(bucket.under("east.link")) == [key(OTHER_MAC)]
                and bucket.values.get(west_key, {}).get("metrics", {}).get("latency") == 2
                and len(bucket.values) == 6)


def test_a_restarted_mirror_writes_only_what_differs(rig, link):
    gateway, session = rig.session(link)
    macs = session.up_many(3000)
    gateway.await_row("modems", destinations=len(macs))
    until(lambda: len(gateway.published()) == len(macs))
    site = Site(rig)
    mirror = site.mirror(gateway.name)
    bucket = site.watch(mirror)
    bucket.await_state("east", "up")
    assert len(bucket.under("east.link")) == len(macs)
    os.kill(mirror.pid, signal.SIGTERM)
    assert await_exit(mirror) == 0
    bucket.await_state("east", "unmirrored")

    bucket.put("eastern.link.a.b", "another gateway's")
    bucket.wait(lambda: "eastern.link.a.b" in bucket.values)
    session.down(macs[0])
    session.up(MAC)
    until(lambda: MAC in [event["mac"] for event in gateway.published()])
    bucket.history.clear()
    site.mirror(gateway.name)
    bucket.await_state("east", "up")
    assert {name: bool(value) for name, value in bucket.history if name != "east.status"} == {
        key(macs[0]): False, key(MAC): True}


def test_changes_coalesce_while_the_server_is_stopped(rig, link):
    gateway, session = rig.session(link, settings=EXACT)
    macs = session.up_many(500)
    site = Site(rig)
    bucket = site.watch(site.mirror(gateway.name))
    bucket.wait(lambda: len(bucket.under("east.link")) == len(macs))
    watcher, rounds = gateway.watch(), 12
    os.kill(site.broker.server.pid, signal.SIGSTOP)
    try:
        for latency in range(1000, 1000 + rounds):
            for mac in macs:
                session.update(mac, latency=latency)
            for mac in macs:
                watcher.expect("update")
    finally:
        os.kill(site.broker.server.pid, signal.SIGCONT)
    bucket.wait(lambda: all(bucket.values[key(mac)]["metrics"]["latency"] == latency
                            for mac in macs))
    bucket.wait(lambda: bucket.history[-1][0] == "east.status")
    assert bucket.values["east.status"]["writes"] < rounds * len(macs) / 2


def test_watchers_see_a_gateway_come_die_and_return(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, start=False, settings={"restart.hold": "1s"})
    site = Site(rig)
    bucket = site.watch(site.mirror(gateway.name))
    bucket.await_state("east", "absent")
    beats = len(bucket.history)
    bucket.wait(lambda: len(bucket.history) > beats + 1)
    assert bucket.values["east.status"]["heartbeat_ms"] == 100
    gateway.start()
    modem.session().up(MAC)
    bucket.wait(lambda: key(MAC) in bucket.values)
    gateway.stop(signal.SIGKILL)
    bucket.await_state("east", "lost")
    assert key(MAC) in bucket.values
    gateway.start()
    bucket.await_state("east", "up")
    assert key(MAC) not in bucket.values
    modem.close()
    assert gateway.stop() == 0
    bucket.await_state("east", "stopped")


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=["stop", "crash"])
def test_a_restart_rewrites_no_key_of_an_unchanged_link(rig, link, ending):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM,
                          settings={**EXACT, "restart.hold": "5m", "restart.quiet": "1s"})
    session = modem.session()
    macs = session.up_many(100)
    session.up(MAC, latency=1)
    session.up(OTHER_MAC)
    site = Site(rig)
    bucket = site.watch(site.mirror(gateway.name))
    bucket.wait(lambda: len(bucket.under("east.link")) == len(macs) + 2)
    bucket.await_state("east", "up")

    gateway.process.send_signal(ending)
    if ending == signal.SIGTERM:
        session.expect_end(wire.Status.SHUTTING_DOWN)
    gateway.wait()
    bucket.await_state("east", "stopped" if ending == signal.SIGTERM else "lost")
    bucket.history.clear()
    gateway.start()
    bucket.await_state("east", "syncing")
    bucket.wait(lambda: len(bucket.history) > 5)
    assert bucket.values["east.status"]["stale"] == len(macs) + 3

    session = modem.accept()
    session.initialize()
    session.socket.sendall(b"".join(  # at once, so that the modem does not count as finished
        wire.message(wire.Type.UP, wire.mac(mac), wire.metrics(latency=latency))
        for latency, mac in [*enumerate(macs), (2, MAC)]))
    bucket.await_state("east", "up")
    assert [(name, value and value["metrics"]["latency"]) for name, value in bucket.history
            if name != "east.status"] == [(key(MAC), 2), (key(OTHER_MAC), None)]
    assert bucket.values["east.status"]["stale"] == 0


@pytest.mark.parametrize("server, client, watcher", [
    (["--user", "ann", "--pass", "s3cret"], ["--user", "ann", "--password-file"],
     {"user": "ann", "pass": "s3cret"}),
    (["--auth", "s3cret"], ["--token-file"], {"auth_token": "s3cret"}),
], ids=["password", "token"])
def test_credentials_are_used_and_wrong_ones_end_it(rig, server, client, watcher):
    site, secret = Site(rig, *server), rig.folder / "secret"
    secret.write_text("wrong\n")
    refused = site.mirror("none", "west", *client, str(secret))
    assert await_exit(refused) == 1
    assert "authorization violation" in refused.log.read_text().lower()
    secret.write_text("s3cret\n")
    site.watch(site.mirror("none", "east", *client, str(secret)), **watcher).await_state(
        "east", "absent")


class Nkey:
    """A NATS key pair. `role` is O for an operator, A for an account or U for a user."""

    def __init__(self, role):
        self._key = nacl.signing.SigningKey.generate()
        prefix, seed_prefix = ((ord(letter) - ord("A")) << 3 for letter in (role, "S"))
        self.public = self._text(bytes([prefix]) + bytes(self._key.verify_key))
        self.seed = self._text((seed_prefix << 8 | prefix << 3).to_bytes(2, "big")
                               + bytes(self._key))

    @staticmethod
    def _text(data):
        checked = data + binascii.crc_hqx(data, 0).to_bytes(2, "little")
        return base64.b32encode(checked).decode().rstrip("=")

    def sign(self, subject, **claims):
        """A JWT."""
        def encode(data):
            return base64.urlsafe_b64encode(data).rstrip(b"=")
        body = b".".join(encode(json.dumps(part).encode()) for part in (
            {"typ": "JWT", "alg": "ed25519-nkey"},
            {"iss": self.public, "sub": subject.public, "nats": {"version": 2, **claims}}))
        return (body + b"." + encode(self._key.sign(body).signature)).decode()


def test_a_creds_file_is_used(rig):
    operator, system, account, user = map(Nkey, "OAAU")
    unlimited = dict.fromkeys(["subs", "data", "payload"], -1)
    limits = {**unlimited, **dict.fromkeys(["conn", "disk_storage", "streams", "consumer"], -1)}
    config, creds = rig.folder / "nats.conf", rig.folder / "user.creds"
    config.write_text(f"""
        operator: "{operator.sign(operator, type="operator")}"
        system_account: {system.public}
        resolver: MEMORY
        resolver_preload: {{
            {system.public}: "{operator.sign(system, type="account")}"
            {account.public}: "{operator.sign(account, type="account", limits=limits)}"
        }}""")
    creds.write_text("".join(
        f"-----BEGIN {kind}-----\n{text}\n------END {kind}------\n" for kind, text in [
            ("NATS USER JWT", account.sign(user, type="user", **unlimited)),
            ("USER NKEY SEED", user.seed)]))
    site = Site(rig, "--config", str(config))
    assert await_exit(site.mirror("none", "west")) == 1
    await_log(site.mirror("none", "east", "--creds", str(creds)), "keys differ")
    assert "east" in site.ctl("--creds", str(creds), "show", "gateways")
    assert "Authorization Violation" in site.ctl("show", "gateways", code=1)
    creds.write_text(creds.read_text().replace(user.seed, user.seed[:9] + user.seed[:8:-1]))
    assert "NKey seed" in site.ctl("--creds", str(creds), "show", "gateways", code=1)


def test_tls_checks_both_ends(rig, certificates):
    certificates.issue("broker", names="DNS:localhost")
    site = Site(rig, "--tlsverify", "--tlscacert", certificates.path("ca"),
                "--tlscert", certificates.path("broker"), "--tlskey", certificates.key("broker"))
    client = "--cert", certificates.path("router"), "--key", certificates.key("router")
    trust = "--ca", certificates.path("ca")
    for refused in (site.mirror("none", "a", *client, "--ca", certificates.path("other-ca")),
                    site.mirror("none", "c", *client),
                    site.mirror("none", "b", *client, *trust, url=f"tls://127.0.0.1:{PORT}")):
        assert await_exit(refused) == 1
        assert "certificate" in refused.log.read_text() or "mismatch" in refused.log.read_text()
    context = ssl.create_default_context(cafile=certificates.path("ca"))
    context.load_cert_chain(certificates.path("router"), certificates.key("router"))
    site.watch(site.mirror("none", "east", *client, *trust), tls=context).await_state(
        "east", "absent")
    assert "east" in site.ctl(*client, *trust, "show", "gateways")
    assert "certificate" in site.ctl(*client, "show", "gateways", code=1)
    assert await_exit(site.mirror("none", "d", *trust)) == 1


def test_tls_is_not_given_up_for_a_server_without_it(rig):
    refused = Site(rig).mirror("none", url=f"tls://localhost:{PORT}")
    assert await_exit(refused) == 1
    assert "secure connection" in refused.log.read_text().lower()


@pytest.mark.parametrize("arguments, code, words", [
    ([], 2, "name the NATS server"),
    (["--server"], 2, "needs a value"),
    (["--server", URL, "--gateway", "a.b"], 2, "--gateway a.b"),
    (["--server", URL, "--bucket", ">"], 2, "--bucket >"),
    (["--server", URL, "--heartbeat", "0"], 2, "--heartbeat"),
    (["--server", URL, "--user", "ann"], 2, "--password-file"),
    (["--server", URL, "--creds", "missing"], 1, "cannot read missing"),
    (["--server", URL, "--ca", "missing"], 1, "missing"),
    (["--server", "http://localhost"], 2, "nats:// or tls://"),
    (["--server", "localhost:65536"], 2, "HOST[:PORT]"),
    (["--server", URL] * 17, 2, "16 servers"),
    (["--server", URL, "--replicas", "6"], 2, "--replicas 6"),
    (["--server", URL, "--set", "requests.alow=read"], 2, "requests.allow"),
    (["--config", "missing"], 2, "missing"),
    (["--server", URL, "--check", "--token-file", "missing"], 1, "cannot read missing"),
    (["--server", URL, "--name", "a/b"], 1, "a gateway's name"),
])
def test_a_bad_command_line_gets_one_line(tmp_path, arguments, code, words):
    done = subprocess.run([*program("dlep-nats"), *arguments], capture_output=True, text=True,
                          cwd=tmp_path, timeout=PATIENCE_S)
    [line] = done.stderr.splitlines()
    assert done.returncode == code and words in line


def dlep_nats(*arguments):
    return subprocess.run([*program("dlep-nats"), *map(str, arguments)], capture_output=True,
                          text=True, check=True, timeout=PATIENCE_S).stdout


def test_the_command_line_overrides_the_settings_file(tmp_path):
    file = tmp_path / "dlep-nats.conf"
    (tmp_path / "token").write_text("s3cret\n")
    file.write_text("[nats]\nservers = a, tls://[::1]:7\nreplicas = 3\nbucket = one\n"
                    "[login]\ntoken-file = token\n")
    shown = dlep_nats("--bucket", "two", "--check", "--config", file, "--set", "nats.domain=hub")
    assert {"bucket = two", "replicas = 3", "domain = hub", "allow = off",
            f"token-file = {tmp_path}/token"} <= set(shown.splitlines())
    assert "tls://[::1]:7" in shown
    file.write_text(shown)
    assert dlep_nats("--config", file, "--check") == shown
    assert "[::1]" not in dlep_nats("--config", file, "--check", "--server", "b", "--server", "c")


def test_the_example_settings_are_valid_and_the_manual_lists_every_setting(tmp_path):
    example = (ROOT / "app/dlep-nats/dlep-nats.conf").read_text()
    (tmp_path / "all.conf").write_text(example.replace("\n;", "\n"))
    assert "replicas = 3" in dlep_nats("--config", tmp_path / "all.conf", "--check",
                                       "--set", "login.creds=", "--set", "tls.ca=")
    assert (ROOT / "docs/nats.md").read_text().endswith(dlep_nats("--help-markdown"))


def test_systemd_finds_the_unit_sound_and_well_confined(tmp_path):
    unit = tmp_path / "dlep-nats.service"
    unit.write_text(re.sub(r"ExecStart=\S+", f"ExecStart={program('dlep-nats')[-1]}",
                           (BUILD / "app/dlep-nats" / unit.name).read_text()))
    for check in ["verify", "--man=no"], ["security", "--offline=yes", "--threshold=15"]:
        done = subprocess.run(["systemd-analyze", *check, unit], capture_output=True, text=True)
        assert done.returncode == 0 and unit.name not in done.stderr, done.stdout + done.stderr


def test_a_login_in_the_url_is_used_and_not_logged(rig):
    site = Site(rig, "--user", "ann", "--pass", "s3,cr:et")
    await_log(site.mirror("none", url=f"ann:s3,cr:et@localhost:{PORT}"), "keys differ")
    refused = site.mirror("none", "west", url="nats://ann:s3cret@127.0.0.1")
    assert await_exit(refused) == 1
    assert "s3cret" not in refused.log.read_text()


def test_every_form_of_url_is_taken_and_one_login_serves_all_servers(rig):
    site = Site(rig, "--auth", "s3cret")
    for mirror in (site.mirror("none", "a", url=f" NATS://s3cret@localhost:{PORT}/ "),
                   site.mirror("none", "b", url="s3cret:@127.0.0.1"),
                   site.mirror("none", "c", "--server", "s3cret@[::1]:1")):
        await_log(mirror, "keys differ")


@pytest.mark.parametrize("source", ["pipe", "removed", "renewed"])
def test_a_token_serves_later_connections_too(rig, source):
    token, config = rig.folder / "token", rig.folder / "token.conf"
    config.write_text("authorization {token: first}")
    site = Site(rig, "--config", str(config))
    if source == "pipe":
        os.mkfifo(token)
        threading.Thread(target=token.write_text, args=["first\n"], daemon=True).start()
    else:
        token.write_text("first\n")
    mirror = site.mirror("none", "east", "--token-file", str(token))
    await_log(mirror, "keys differ")
    site.kill()
    if source == "removed":
        token.unlink()
    if source == "renewed":
        token.write_text("second\n")
        config.write_text("authorization {token: second}")
    site.broker.start()
    await_log(mirror, "keys differ", 2)


def test_dtn_neighbors_are_mirrored(rig, link):
    node = rig.own(ipnd.Node(link))
    gateway = rig.gateway(settings=ipnd.SETTINGS)
    node.hear()
    for eid in "ipn:2.0", None, "dtn://" + "x" * 200 + "1", "dtn://" + "x" * 200 + "2":
        node.send(ipnd.beacon(eid))
    site = Site(rig)
    bucket = site.watch(site.mirror(gateway.name))
    bucket.wait(lambda: len(bucket.under("east.neighbor.192-0-2-2_g0.")) == 3)
    assert bucket.values["east.neighbor.192-0-2-2_g0.ipn=3a2=2e0"] == {
        "eid": "ipn:2.0", "address": MODEM, "interface": "g0", "bidirectional": False,
        "period": 600, "services": []}
    link.set_carrier(False)
    bucket.wait(lambda: list(bucket.values) == ["east.status"])
