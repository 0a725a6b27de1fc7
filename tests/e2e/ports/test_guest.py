"""PCI NICs under their DPDK drivers, in a QEMU guest. Those marked `thorough` need --guests."""
import contextlib
import signal

import pytest

from rig import MAC, MODEM, frames, ipnd, wire
from rig.guest import ASK_RESET, HUGE_PAGES, GuestGateway, Nic
from rig.modem import Modem, Responder
from rig.waiting import until

pytestmark = pytest.mark.guest
thorough = pytest.mark.thorough
MODEM6 = "2001:db8::2"
MODEMS = [f"{MODEM}/24", f"{MODEM6}/64", "fe80::2/64"]
ROUTER = ["--address", "192.0.2.1/24", "--address", "2001:db8::1/64"]
AS_NOBODY = "/opt/setpriv --reuid 65534 --regid 65534 --clear-groups"


def models(*always, more=()):
    return pytest.mark.parametrize(
        "model", [*always, *(pytest.param(name, marks=thorough) for name in more)])


class Bench(contextlib.ExitStack):
    """Makes the parts of one test in a guest that many tests share."""

    def __init__(self, guest):
        super().__init__()
        self.guest = guest
        self._nics = self.enter_context(contextlib.ExitStack())
        self._gateways = self.enter_context(contextlib.ExitStack())

    def own(self, part):
        return self.enter_context(contextlib.closing(part))

    def nic(self, model, modems=MODEMS, **options):
        return self._nics.enter_context(
            contextlib.closing(Nic(self.guest, model, modems, **options)))

    def gateway(self, port, *arguments, vlan=None, **options):
        """Not yet started."""
        port = ["--interface", port, *(["--vlan", str(vlan)] if vlan else []), *ROUTER]
        gateway = GuestGateway(self.guest, [*port, *arguments], **options)
        return self._gateways.enter_context(contextlib.closing(gateway))

    def session(self, nic, *arguments, port=None, **options):
        modem = self.own(Modem(nic, MODEM))
        gateway = self.gateway(port or nic.address, "--modem", MODEM, *arguments, **options).start()
        return gateway, modem, modem.session()

    def huge_pages(self, count):
        self._nics.callback(self.guest.set_huge_pages, HUGE_PAGES)
        self.guest.set_huge_pages(count)


@pytest.fixture
def model():
    return "e1000e"


@pytest.fixture
def bench(guest_with, model):
    with Bench(guest_with(model)) as made:
        yield made


def free_huge_pages(guest):
    return int(guest.run("cat /sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages"))


def serve_both_families(bench, link, gateway):
    """Modems that must be discovered get sessions, and their destinations reach the feed."""
    modems = [bench.own(Modem(link, address)) for address in (MODEM, MODEM6)]
    bench.own(Responder(link, [wire.point(MODEM)], address=MODEM))
    bench.own(Responder(link, [wire.point(MODEM6)], address="fe80::2"))
    gateway.start()
    for modem in modems:
        modem.session().up_many(100)
    until(lambda: len(gateway.published()) == 200, "the links on the feed")
    assert gateway.counter("net_drop_checksum") == 0
    return modems


def hears_multicast(bench, link, gateway):
    """Linux asks for our IPv6 address at its group, and a DTN node's beacons go to two others."""
    link.far.ip("neigh flush all")
    until(lambda: frames.ping(link, "2001:db8::1"), "an answer to a solicitation")
    for number, address in enumerate((MODEM, "fe80::2")):
        with contextlib.closing(ipnd.Node(link, address, f"ipn:{number + 2}.0")) as node:
            def heard():
                node.beacon()
                return any(row["address"] == address for row in gateway.show("neighbors"))
            until(heard, f"the beacon from {address}")


# Traffic

@models("virtio", "e1000e", more=["e1000", "igb", "vmxnet3", "virtio-rss"])
def test_a_nic_serves_modems_from_huge_pages(bench, model):
    nic = bench.nic(model)
    gateway = bench.gateway(nic.address, "--workers", "2", settings=ipnd.SETTINGS)
    serve_both_families(bench, nic, gateway)
    hears_multicast(bench, nic, gateway)
    assert free_huge_pages(bench.guest) < HUGE_PAGES
    assert gateway.log("does not take") == []


@models("virtio", more=["e1000", "e1000e", "igb", "vmxnet3"])
def test_a_vlan_passes_the_nics_filter(bench, model):
    nic = bench.nic(model, modems=())
    vlan = bench.own(frames.Vlan(nic, 100, MODEMS))
    serve_both_families(bench, vlan, bench.gateway(nic.address, vlan=100))


@models("virtio-rss", more=["igb"])
def test_rss_brings_each_session_to_its_worker(bench, model):
    hosts = [f"192.0.2.{host}" for host in range(2, 10)] + [f"2001:db8::{n}" for n in range(2, 10)]
    nic = bench.nic(model, [f"{host}/{64 if ':' in host else 24}" for host in hosts])
    modems = [bench.own(Modem(nic, host)) for host in hosts]
    gateway = bench.gateway(nic.address, "--workers", "4",
                            *(word for host in hosts for word in ("--modem", host))).start()
    sessions = [modem.session() for modem in modems]
    assert {row["worker"] for row in gateway.show("modems")} == {0, 1, 2, 3}
    before = gateway.counter("port_handovers")
    for session in sessions * 40:
        session.sync()
    # Neighbour discovery still crosses. Without RSS, three in four of the segments would.
    assert gateway.counter("port_handovers") - before < len(sessions) * 40 / 4


@models(more=["igb", "virtio-rss", "e1000e"])
def test_nine_workers_never_run_out_of_buffers_for_arp(bench, model):
    """Each ARP frame is copied to every worker, and ends in that worker's cache of mbufs."""
    nic = bench.nic(model)
    gateway, _, session = bench.session(nic, "--workers", "9")
    for _ in range(600):
        nic.far.ip("neigh flush all")
        session.sync()
    assert gateway.counter("port_handovers") >= 8 * 600
    assert gateway.counter("port_handover_drops") == 0


# The link and the device come and go

@models("e1000e", more=["e1000", "igb", "vmxnet3", "virtio"])
def test_sessions_end_with_the_link_and_return_with_it(bench, model):
    nic = bench.nic(model)
    gateway, modem, session = bench.session(nic)
    session.up(MAC)
    nic.set_carrier(False)
    until(lambda: gateway.show("destinations") == [], "the destination to go")
    assert gateway.counter("port_link_losses") == 1
    nic.set_carrier(True)
    modem.session().up(MAC)


@models("virtio", more=["e1000e", "igb", "vmxnet3"])
def test_a_removed_nic_is_released_and_taken_again_while_the_other_port_runs(bench, model):
    nic, other = bench.nic(model), bench.nic("e1000e", ["198.51.100.2/24"])
    other_modem = bench.own(Modem(other, "198.51.100.2"))
    gateway, modem, _ = bench.session(nic, "--workers", "2", "--interface", other.address,
                                      "--address", "198.51.100.1/24", "--modem", "198.51.100.2")
    bystander = other_modem.session()
    nic.unplug()
    gateway.await_log(nic.address, "is being unbound or removed")
    gateway.await_log("waiting for", "there is no PCI device")
    gateway.await_cause(MODEM)
    bystander.sync()
    nic.plug()
    modem.session().up(MAC)
    bystander.sync()
    assert gateway.log(nic.address, "is back in use")


@models(more=["e1000e", "igb", "vmxnet3", "virtio-rss"])
def test_unbinding_never_waits_for_the_gateway_and_costs_it_no_buffers(bench, model):
    nic = bench.nic(model)
    gateway, modem, _ = bench.session(nic, "--workers", "2")
    for _ in range(4):
        bench.guest.bind(nic.address, None)
        gateway.await_cause(MODEM)
        bench.guest.bind(nic.address, "vfio-pci")
        modem.session().up_many(100)
    assert len(gateway.log("is back in use")) == 4


@models(more=["igb"])
def test_a_virtual_function_gets_its_groups_and_survives_its_hosts_reset(bench, model):
    guest = bench.guest
    guest.load("igb")
    nic = bench.nic(model, driver="igb")
    host = nic.linux_interface()
    guest.run(f"echo 1 >{nic.sysfs}/sriov_numvfs\n"
              f"/opt/ip link set {host} vf 0 mac 02:00:00:00:0f:01")
    function = guest.run(f"basename $(readlink {nic.sysfs}/virtfn0)").strip()
    guest.bind(function, "vfio-pci")
    gateway, modem, session = bench.session(nic, port=function, settings=ipnd.SETTINGS)
    hears_multicast(bench, nic, gateway)

    guest.run(f"/opt/ip link set {host} vf 0 mac 02:00:00:00:0f:02\n"
              f"/opt/ip link set {host} down; /opt/ip link set {host} up")
    gateway.await_log(function, "needs a reset")
    modem.session().up(MAC)
    assert "02:00:00:00:0f:02" in nic.far.ip("neigh show 192.0.2.1")
    hears_multicast(bench, nic, gateway)


@models(more=["igb", "vmxnet3", "e1000e"])
def test_a_nic_whose_driver_asks_for_a_reset_gets_one_and_keeps_its_vlan(bench, model):
    """The first two drivers have a reset of their own, and the last has none."""
    nic = bench.nic(model, modems=())
    vlan = bench.own(frames.Vlan(nic, 100, MODEMS))
    gateway, modem, _ = bench.session(vlan, "--workers", "2", port=nic.address, vlan=100,
                                      wrapper=f"env LD_PRELOAD={ASK_RESET}")
    for count in 1, 2:
        bench.guest.run("touch /tmp/reset")
        until(lambda: len(gateway.log("needs a reset")) == count, "the reset")
        modem.session().up(MAC)
    assert bool(gateway.log("is back in use")) == (model == "e1000e")


# A NIC that stays with Linux

@pytest.mark.parametrize("prefix", ["packet:", "xdp:"])
@models(more=["virtio", "e1000e", "igb"])
def test_a_vlan_passes_a_linux_drivers_filter_and_a_restart_keeps_the_link(bench, model, prefix):
    bench.guest.load("e1000e", "igb", "virtio_pci", "virtio_net")
    nic = bench.nic(model, modems=(), driver={"virtio": "virtio-pci"}.get(model, model))
    interface = nic.linux_interface()
    vlan = bench.own(frames.Vlan(nic, 100, MODEMS))
    gateway = bench.gateway(prefix + interface, vlan=100)
    modems = serve_both_families(bench, vlan, gateway)
    changes = f"cat /sys/class/net/{interface}/carrier_changes"
    before = bench.guest.run(changes)
    gateway.stop("KILL")
    gateway.start()
    for modem in modems:
        modem.session()
    assert bench.guest.run(changes) == before


# Other ways to bind and to get memory

@thorough
def test_uio_works_on_a_machine_with_an_iommu_and_says_what_it_needs(bench):
    bench.guest.load("uio_pci_generic")
    nic = bench.nic("e1000e", driver="uio_pci_generic")
    assert "only root" in bench.gateway(nic.address, wrapper=AS_NOBODY).refusal()
    bench.huge_pages(0)
    assert "too few huge pages" in bench.gateway(nic.address).refusal()
    bench.huge_pages(HUGE_PAGES)
    bench.session(nic)[2].up(MAC)


@thorough
def test_vfio_works_without_huge_pages(bench):
    bench.huge_pages(0)
    bench.session(bench.nic("e1000e"), "--workers", "2")[2].up_many(100)


# Refusals

def test_a_wrong_address_is_named(bench):
    assert "there is no PCI device 0000:7f:00.0" in bench.gateway("7f:00.0").refusal()
    assert "0000:00:00.0 is not a NIC" in bench.gateway("0000:00:00.0").refusal()


def test_a_nic_that_is_not_bound_gets_the_command_that_binds_it(bench):
    nic = bench.nic("e1000e", driver=None)
    assert f"no driver; run `dpdk-devbind.py --bind vfio-pci {nic.address}`" in \
        bench.gateway(nic.address).refusal()
    bench.guest.load("e1000e")
    bench.guest.bind(nic.address, "e1000e")
    assert "bound to Linux's driver e1000e" in bench.gateway(nic.address).refusal()


def test_a_busy_nic_and_a_denied_one_are_told_apart_and_its_holder_is_not_disturbed(bench):
    nic = bench.nic("e1000e")
    _, _, session = bench.session(nic)
    assert "the device is busy" in bench.gateway(nic.address).refusal()
    denied = bench.gateway(nic.address, wrapper=AS_NOBODY).refusal()
    assert "permission denied on /dev/vfio/" in denied and "udevadm trigger" in denied
    session.sync()


def test_a_nic_without_a_dpdk_driver_is_named_by_its_ids(bench):
    refusal = bench.gateway(bench.nic("rtl8139").address).refusal()
    assert "no installed driver" in refusal and "10ec:8139" in refusal


@pytest.mark.parametrize("pages", [4, pytest.param(1, marks=thorough)])
def test_too_few_huge_pages_are_counted_and_the_advice_is_enough(bench, pages):
    nic = bench.nic("e1000e")
    bench.huge_pages(pages)
    refusal = bench.gateway(nic.address).refusal()
    assert "too few huge pages" in refusal and f"{2 * pages} MiB are free" in refusal
    bench.huge_pages(int(refusal.split("reserve ")[1].split()[0]) // 2)
    bench.session(nic)


def test_a_panic_in_dpdk_is_named(bench):
    """The EAL panics if /proc/meminfo does not tell it the size of a huge page."""
    nic = bench.nic("e1000e")
    bench.callback(bench.guest.run, "umount /proc/meminfo")
    bench.guest.run("mount -o bind /dev/null /proc/meminfo")
    gateway = bench.gateway(nic.address)
    gateway.launch()
    assert gateway.wait() == 128 + signal.SIGABRT
    assert gateway.log("error: DPDK panicked", "Cannot get default hugepage size")
