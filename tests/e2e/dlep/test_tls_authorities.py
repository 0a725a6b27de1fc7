"""What tls.ca admits: chains of authorities, and their revocation lists."""
import ssl

import pytest

from rig import MODEM
from rig.certificates import Certificates

pytestmark = pytest.mark.kernel_only


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """The root "ca" signs "issuing" and "lapsed", which sign "leaf" and "orphan"."""
    pki = Certificates(tmp_path_factory.mktemp("pki"))
    pki.issue_authority("issuing", "ca")
    pki.issue_authority("lapsed", "ca", days_ago=3)
    pki.issue("leaf", authority="issuing")
    pki.issue("orphan", authority="lapsed")
    pki.issue("child", authority="router")
    pki.list_revoked("ca-none", "ca")
    pki.list_revoked("ca-modem", "ca", "modem")
    pki.list_revoked("ca-issuing", "ca", "issuing")
    pki.list_revoked("ca-old", "ca", "modem", days_ago=3)
    pki.list_revoked("ca-delta", "ca", extension="2.5.29.27=critical,DER:02:01:01")
    pki.list_revoked("issuing-none", "issuing")
    pki.list_revoked("issuing-leaf", "issuing", "leaf")
    pki.issue("second")
    impostor = Certificates(tmp_path_factory.mktemp("impostor"))
    impostor.list_revoked("crl", "ca")
    impostor.join(pki.folder / "ca-forged.pem", "crl")
    return pki


# The CA file, the chain that the modem sends, and words of the cause if it is refused.
CASES = [
    ("ca ca-modem", "modem", "revoked"),
    ("ca ca-modem", "second", None),
    ("ca other-ca ca-modem", "stranger", None),
    ("ca ca-old", "second", "CRL has expired"),
    ("ca ca-forged", "second", "CRL"),
    ("issuing", "leaf", None),
    ("issuing", "leaf issuing ca", None),
    ("issuing", "modem ca", "CA file"),
    ("issuing issuing-leaf", "leaf", "revoked"),
    ("issuing issuing-none ca-none", "leaf", None),
    ("lapsed", "orphan", "expired"),
    ("router", "child", "CA file"),
    ("ca issuing-leaf", "leaf issuing", "revoked"),
    ("ca ca-none", "leaf issuing", None),
    ("ca ca-issuing", "leaf issuing", "revoked"),
    ("ca issuing ca-issuing issuing-none", "leaf", "revoked"),
]


def server(rig, pki, chain):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.maximum_version = ssl.TLSVersion.TLSv1_2  # which waits for input after verifying
    context.load_cert_chain(pki.join(rig.folder / "chain.pem", *chain), pki.key(chain[0]))
    return context


def start(rig, pki, trusted, **settings):
    return rig.gateway("--modem", MODEM, settings={
        "tls.mode": "require", "tls.ca": pki.join(rig.folder / "ca.pem", *trusted), **settings})


def expect(gateway, modem, cause):
    if cause is None:
        modem.session()
        gateway.await_row("modems", tls=True)
        return
    with pytest.raises(OSError):
        modem.accept()
    gateway.await_cause(MODEM, cause)


@pytest.mark.parametrize("trusted, chain, cause", CASES)
def test_a_chain_is_judged_by_the_authorities_and_their_crls(rig, link, pki, trusted, chain, cause):
    modem = rig.modem(link, tls=server(rig, pki, chain.split()))
    expect(start(rig, pki, trusted.split()), modem, cause)


@pytest.mark.parametrize("name, cause", [("second", None), ("modem", "revoked")])
def test_an_expired_crl_that_is_allowed_still_revokes(rig, link, pki, name, cause):
    modem = rig.modem(link, tls=pki.server(name))
    expect(start(rig, pki, ["ca", "ca-old"], **{"tls.allow-expired-crl": "on"}), modem, cause)


def test_a_reload_takes_a_new_crl_and_no_session_is_resumed(rig, link, pki):
    modem = rig.modem(link, tls=pki.server("modem"))
    gateway = start(rig, pki, ["ca", "ca-none"])
    session = modem.session()
    pki.join(rig.folder / "ca.pem", "ca", "ca-modem")
    gateway.ctl("reload")
    session.close()
    expect(gateway, modem, "revoked")


@pytest.mark.parametrize("trusted, words", [("ca-none", "no certificate"),
                                            ("ca ca-delta", "delta")])
def test_a_ca_file_that_cannot_do_its_job_stops_the_start(rig, link, pki, trusted, words):
    path = pki.join(rig.folder / "ca.pem", *trusted.split())
    assert words in rig.gateway(settings={"tls.ca": path}, start=False).refusal()
