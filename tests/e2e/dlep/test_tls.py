"""TLS, against Python's ssl module and openssl s_server."""
import contextlib
import os
import select
import socket
import ssl
import subprocess

import pytest

from rig import MAC, MODEM, OTHER_MODEM, wire
from rig.modem import Session
from rig.waiting import PATIENCE_S
from rig.wire import Status, Type

VERSIONS = {"1.2": ssl.TLSVersion.TLSv1_2, "1.3": ssl.TLSVersion.TLSv1_3}
HANDSHAKE_RECORD = b"\x16\x03"


@pytest.fixture
def trusting(certificates):
    return {"tls.mode": "require", "tls.ca": certificates.path("ca")}


@pytest.mark.parametrize("version", VERSIONS)
def test_a_session_runs_over_tls_with_certificates_both_ways(rig, link, certificates, trusting,
                                                             version):
    modem = rig.modem(link, tls=certificates.server("modem", VERSIONS[version], True))
    gateway = rig.gateway("--modem", MODEM, "--workers", "2", settings={
        **trusting, "tls.certificate": certificates.path("router"),
        "tls.key": certificates.key("router")})
    session = modem.session()
    assert session.socket.version() == f"TLSv{version}"
    assert session.socket.getpeercert()["subject"] == ((("commonName", "router"),),)
    session.up_many(3000)
    gateway.await_row("modems", tls=True, destinations=3000)


def test_a_point_with_the_t_flag_comes_before_a_plain_one(rig, link, certificates):
    plain, secure = rig.modem(link), rig.modem(link, port=855, tls=certificates.server())
    rig.responder(link, wire.point(MODEM), wire.point(MODEM, 855, tls=True))
    gateway = rig.gateway(settings={"tls.ca": certificates.path("ca")})
    secure.session()
    gateway.await_row("modems", port=855, tls=True)
    assert not plain.is_called()


@pytest.mark.parametrize("certificate, cause", [
    ("stranger", "issuer"), ("expired", "expired"), ("misnamed", "not for 192.0.2.2")])
def test_a_bad_certificate_is_refused_with_the_reason(rig, link, certificates, trusting,
                                                      certificate, cause):
    modem = rig.modem(link, tls=certificates.server(certificate))
    gateway = rig.gateway("--modem", MODEM, settings=trusting)
    with pytest.raises(OSError):
        modem.accept()
    gateway.await_cause(MODEM, cause)


@pytest.mark.kernel_only
@pytest.mark.parametrize("certificate, setting", [("misnamed", {"tls.peer-name": "radio.example"}),
                                                  ("stranger", {"tls.verify": "off"})])
def test_a_setting_admits_such_a_certificate(rig, link, certificates, trusting, certificate,
                                             setting):
    modem = rig.modem(link, tls=certificates.server(certificate))
    rig.gateway("--modem", MODEM, settings={**trusting, **setting})
    modem.session()


@pytest.mark.parametrize("version", VERSIONS)
def test_a_modem_that_demands_a_certificate_gets_no_session_without(rig, link, certificates,
                                                                    trusting, version):
    modem = rig.modem(link, tls=certificates.server("modem", VERSIONS[version], True))
    gateway = rig.gateway("--modem", MODEM, settings=trusting)
    with pytest.raises(ssl.SSLError, match="certificate"):
        modem.accept()
    gateway.await_cause(MODEM)


@pytest.mark.kernel_only
def test_an_old_version_is_refused_under_min_version(rig, link, certificates, trusting):
    modem = rig.modem(link, tls=certificates.server(version=VERSIONS["1.2"]))
    gateway = rig.gateway("--modem", MODEM, settings={**trusting, "tls.min-version": "1.3"})
    with pytest.raises(ssl.SSLError):
        modem.accept()
    gateway.await_cause(MODEM, "version")


@pytest.mark.kernel_only
def test_a_missing_certificate_file_stops_the_start(rig, link):
    gateway = rig.gateway(settings={"tls.ca": rig.folder / "absent.pem"}, start=False)
    assert "absent.pem" in gateway.refusal()


def test_require_never_falls_back_to_plain_tcp(rig, link, trusting):
    configured, offering = rig.modem(link), rig.modem(link, OTHER_MODEM)
    rig.responder(link, wire.point(OTHER_MODEM), address=OTHER_MODEM)
    gateway = rig.gateway("--modem", MODEM, settings=trusting)
    for _ in range(3):
        with configured.accept().socket as connection:
            assert connection.recv(2) == HANDSHAKE_RECORD
    assert "tls.mode" in gateway.await_row("modems", modem=OTHER_MODEM, state="refused")["remedy"]
    assert not offering.is_called()


def test_tls_may_be_required_of_one_modem(rig, link, certificates):
    secure = rig.modem(link, OTHER_MODEM, tls=certificates.server())
    gateway, _ = rig.session(link, "--modem", OTHER_MODEM, settings={
        f"modem.{OTHER_MODEM}.tls.mode": "require",
        f"modem.{OTHER_MODEM}.tls.ca": certificates.path("ca")})
    secure.session()
    assert {row["modem"]: row["tls"] for row in gateway.show("modems")} == {
        MODEM: False, OTHER_MODEM: True}


@pytest.mark.parametrize("version", VERSIONS)
def test_a_pre_shared_key_needs_no_certificate(rig, link, version):
    key = os.urandom(32).hex()
    (rig.folder / "psk").write_text(key + "\n")
    ours, theirs = socket.socketpair()
    with link.far.entered(), theirs:
        # s_server cannot set a TTL, so the namespace's default does.
        link.far.sysctl("ipv4/ip_default_ttl", 255)
        server = rig.enter_context(subprocess.Popen(
            ["openssl", "s_server", "-quiet", "-nocert", "-accept", f"{MODEM}:{wire.PORT}",
             "-tls" + version.replace(".", "_"), "-psk", key, "-psk_identity", "router-7"],
            stdin=theirs, stdout=theirs))
    rig.callback(server.kill)
    gateway = rig.gateway("--modem", MODEM, settings={
        "tls.mode": "require", "tls.psk-identity": "router-7", "tls.psk-file": rig.folder / "psk"})
    ours.settimeout(PATIENCE_S)
    session = rig.own(Session(ours))
    session.initialize()
    assert session.up(MAC) == Status.SUCCESS
    gateway.await_row("modems", tls=True, destinations=1)


def answer_hello(context, connection):
    """Sends a server's side of the handshake, and does not wait for the client's."""
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    server = context.wrap_bio(incoming, outgoing, server_side=True)
    while not outgoing.pending:
        data = connection.recv(65536)
        assert data
        incoming.write(data)
        with contextlib.suppress(ssl.SSLWantReadError):
            server.do_handshake()
    connection.sendall(outgoing.read())


def test_a_session_does_not_wait_behind_a_storm_of_handshakes(rig, link, certificates, trusting):
    ports = range(2000, 2100)
    storm = [rig.modem(link, OTHER_MODEM, port=port) for port in ports]
    gateway, session = rig.session(
        link, *(f"--modem={OTHER_MODEM}:{port}" for port in ports),
        settings={**trusting, f"modem.{MODEM}.tls.mode": "off", "dlep.heartbeat-interval": "10m"})
    connections = [modem.accept().socket for modem in storm]
    for connection in connections:
        connection.recv(1, socket.MSG_PEEK)
    context = certificates.server()
    arrivals = rig.own(select.epoll())  # lists descriptors in the order that they became ready
    with gateway.frozen():
        for connection in connections:
            answer_hello(context, connection)
        session.send(Type.HEARTBEAT)
        session.send(Type.SESSION_UPDATE)
        for each in *connections, session.socket:
            arrivals.register(each, select.EPOLLIN | select.EPOLLONESHOT)
    order = []
    while len(order) <= len(connections):
        ready = arrivals.poll(PATIENCE_S)
        assert ready, "a handshake did not go on"
        order += [descriptor for descriptor, _ in ready]
    session.expect(Type.SESSION_UPDATE_RESPONSE)
    assert order.index(session.socket.fileno()) < len(connections) // 2
