"""Which path a Linux interface gets, and what the gateway says of it."""
import pytest

from rig import MAC, MODEM, xdp
from rig.network import FAR_END
from rig.wire import Status

pytestmark = pytest.mark.dpdk_only

ADDRESS = "--address", "192.0.2.1/24"
WITHOUT_BPF = "setpriv", "--bounding-set=-bpf,-sys_admin"


def carries_bulk(gateway, modem):
    """The modem's side joins its segments, and leaves their checksums unfinished."""
    session = modem.session()
    macs = session.up_many(3000, batch=3000)
    session.update_many(macs, cdrr=5)
    session.sync()
    return [row["metrics"]["cdrr"] for row in gateway.show("destinations")] == [5] * len(macs)


def stack_on(rig, kind):
    """Makes upper0 over g0."""
    if kind == "bridge":
        rig.router.ip("link add upper0 type bridge", "link set g0 master upper0")
    else:
        rig.router.ip("link add upper0 link g0 type macvlan")
    rig.router.bring_up("upper0")
    rig.router.await_ready("upper0")


@pytest.mark.parametrize("suited, port, said", [
    ("xdp", "g0", "using AF_XDP in native mode"),
    ("packet", "g0", "using af_packet, because XDP would turn off this veth's segmentation"),
    ("xdp", "packet:g0", "using af_packet, because the port's name asks"),
    ("xdp", "net_af_packet0,iface=g0", "using af_packet, because the port's name asks"),
    ("packet", "xdp:g0", "using AF_XDP in native mode"),
    ("packet", "net_af_xdp0,iface=g0", "using AF_XDP in native mode"),
])
def test_a_bare_name_gets_the_best_path_and_a_prefix_forces_one(rig, link, suited, port, said):
    if "AF_XDP" in said:
        xdp.require()
    link.suit(suited)
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, ports=["--interface", port, *ADDRESS])
    assert carries_bulk(gateway, modem) and gateway.log(f"g0: {said}")
    assert bool(xdp.program_id(rig.router, "g0")) == ("AF_XDP" in said)
    assert gateway.counter("net_unfinished_checksums") > 0


@pytest.mark.parametrize("kind", ["bridge", "macvlan"])
@pytest.mark.parametrize("prefix, path", [("", "af_packet"), ("xdp:", "AF_XDP in generic mode")])
def test_without_native_xdp_generic_mode_has_to_be_asked_for(rig, link, kind, prefix, path):
    if prefix:
        xdp.require()
    stack_on(rig, kind)
    rig.router.sysctl("ipv4/conf/all/forwarding", 1)
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, ports=["--interface", f"{prefix}upper0", *ADDRESS])
    assert carries_bulk(gateway, modem)
    assert gateway.log(f"using {path}", f"type {kind} has no native XDP")
    modem.close()
    assert gateway.stop() == 0
    assert not {"xdp", "altnames"} & set(xdp.details(rig.router, "upper0"))


@pytest.mark.parametrize("near_mtu, why", [(9000, "MTU of 9000"), (1500, "driver refuses")])
def test_a_large_mtu_at_either_end_leaves_af_packet(rig, link, near_mtu, why):
    xdp.require()
    link.suit("xdp")
    rig.router.ip(f"link set g0 mtu {near_mtu}")
    link.far.ip(f"link set {FAR_END} mtu 9000")
    gateway, session = rig.session(link)
    assert session.up(MAC) == Status.SUCCESS and gateway.log("using af_packet", why)
    assert not {"xdp", "altnames"} & set(xdp.details(rig.router, "g0"))


def test_somebody_elses_xdp_program_is_left_alone(rig, link):
    xdp.require()
    link.suit("xdp")
    rig.own(xdp.Foreign(rig.router, "g0"))
    theirs = xdp.program_id(rig.router, "g0")
    why = f"somebody else's XDP program, id {theirs}"
    assert why in rig.gateway(ports=link.arguments("xdp:"), start=False).refusal()
    gateway, session = rig.session(link)
    assert session.up(MAC) == Status.SUCCESS and gateway.log("using af_packet", why)
    assert xdp.program_id(rig.router, "g0") == theirs


def test_a_second_gateway_leaves_the_first_its_program(rig, link):
    xdp.require()
    link.suit("xdp")
    modem = rig.modem(link)
    rig.gateway("--modem", MODEM)
    first, attached = modem.session(), xdp.program_id(rig.router, "g0")
    second = rig.gateway("--modem", MODEM, ports=["--interface", "g0", "--address", "192.0.2.9/24"])
    assert modem.session().socket.getpeername()[0] == "192.0.2.9"
    assert second.log("using af_packet", "busy", "AF_XDP socket")
    assert first.up(MAC) == Status.SUCCESS and xdp.program_id(rig.router, "g0") == attached


def test_a_denied_permission_is_named(rig, link):
    link.suit("xdp")
    assert "CAP_BPF" in rig.gateway(ports=link.arguments("xdp:"), wrapper=WITHOUT_BPF,
                                    start=False).refusal()
    assert "CAP_NET_RAW" in rig.gateway(wrapper=["setpriv", "--bounding-set=-net_raw"],
                                        start=False).refusal()
    assert "CAP_NET_ADMIN" in rig.gateway(
        wrapper=["setpriv", "--bounding-set=-net_admin,-sys_admin"], start=False).refusal()
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, wrapper=WITHOUT_BPF)
    assert modem.session().up(MAC) == Status.SUCCESS and gateway.log("using af_packet", "CAP_BPF")
