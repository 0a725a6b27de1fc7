"""Which of an offer's connection points the gateway tries (RFC 8175 section 7.1)."""
import socket

import pytest

from rig import MODEM, OTHER_MODEM, draft14, wire
from rig.waiting import until
from rig.wire import Status, Type

pytestmark = pytest.mark.kernel_only  # the choice is the control thread's, whatever the back end

TLS_HANDSHAKE = b"\x16"


def test_a_configured_modem_prefers_the_tls_point_of_its_offer(rig, link, certificates):
    rig.responder(link, wire.point(MODEM), wire.point(MODEM, 855, tls=True))
    gateway = rig.gateway("--modem", MODEM, settings={"tls.ca": certificates.path("ca")})
    until(lambda: gateway.counter("offers_in"))
    secure = rig.modem(link, port=855, tls=certificates.server())
    session = secure.session()
    plain = rig.modem(link)
    session.close()
    session = secure.session()
    assert not plain.is_called()
    secure.close()
    plain.session()
    [row] = gateway.show("modems")
    assert row["configured"]


def test_an_offer_cannot_move_a_configured_modem_to_a_plain_point_elsewhere(rig, link):
    elsewhere = rig.modem(link, OTHER_MODEM)
    rig.responder(link, wire.point(OTHER_MODEM), wire.point(MODEM))
    gateway = rig.gateway("--modem", MODEM)
    until(lambda: gateway.counter("offers_in"))
    rig.modem(link).session()
    assert not elsewhere.is_called()


@pytest.mark.parametrize("useless, settings", [
    ([wire.point(f"2001:db8:9::{n}") for n in range(1, 9)], {}),
    ([wire.point(OTHER_MODEM, 900 + n) for n in range(8)], {"access.deny": f"{OTHER_MODEM}/32"}),
    ([wire.point(MODEM, 900 + n, tls=True) for n in range(8)], {"tls.mode": "off"}),
], ids=["off-link", "denied", "tls"])
def test_eight_useless_points_do_not_crowd_out_the_ninth(rig, link, useless, settings):
    modem = rig.modem(link)
    rig.responder(link, *useless, wire.point(MODEM))
    rig.gateway(settings=settings)
    modem.session()


def test_the_next_point_is_tried_however_the_last_one_fails(rig, link):
    modems = [rig.modem(link, port=port) for port in range(855, 859)]
    rig.responder(link, *(wire.point(MODEM, port) for port in range(855, 859)))
    rig.gateway()
    modems[0].accept().close()
    modems[1].accept().initialize(status=Status.REQUEST_DENIED)
    rude = modems[2].accept()
    rude.expect(Type.INIT)
    rude.send(Type.INIT_RESPONSE)
    rude.expect_end(Status.INVALID_DATA)
    modems[3].session()


@pytest.mark.parametrize("last", [wire.point(MODEM, 855), wire.point(MODEM, 855, tls=True)],
                         ids=["deaf", "refused"])
def test_a_useless_last_point_does_not_spare_a_host_its_hold_down(rig, link, last):
    modem = rig.modem(link)
    rig.responder(link, wire.point(MODEM), last)
    gateway = rig.gateway(settings={"access.hold-down-after": 1, "tls.mode": "off"})
    modem.accept().close()
    gateway.await_row("modems", state="held-down")


@pytest.mark.parametrize("point", [MODEM, "0.0.0.0"])
def test_a_point_without_a_port_has_that_of_the_settings(rig, link, point):
    modem = rig.modem(link, port=4854)
    rig.responder(link, wire.point(point), port=4854)
    rig.gateway(settings={"dlep.port": 4854})
    modem.session()


def test_draft_14_chooses_among_points_in_the_same_way(rig, link):
    rude = draft14.Modem(rig, link, port=855, discoverable=False)
    modem = draft14.Modem(rig, link, discoverable=False)
    points = [*(draft14.point(f"2001:db8:9::{n}") for n in range(1, 9)),
              draft14.point(MODEM, 855), draft14.point(MODEM)]
    offer = draft14.signal(draft14.Signal.OFFER, draft14.version(), *points)
    rig.own(draft14.Responder(link, offer, MODEM))
    rig.gateway(settings=draft14.ENABLED)
    rude.accept().close()
    modem.session()


@pytest.mark.parametrize("mode", ["off", "prefer"])
def test_an_offer_of_tls_does_not_take_a_configured_modems_own_point_away(
        rig, link, certificates, mode):
    responder = rig.responder(link, wire.point(MODEM, tls=True))
    gateway = rig.gateway("--modem", MODEM,
                          settings={"tls.mode": mode, "tls.ca": certificates.path("ca")})
    until(lambda: gateway.counter("offers_in"))
    responder.close()
    modem = rig.modem(link)
    for _ in range(2):
        session = modem.accept()
        if session.socket.recv(1, socket.MSG_PEEK) != TLS_HANDSHAKE:
            break
        session.close()
    session.initialize()
    session.sync()
