"""Starting: what is wrong gets one line, and what is merely unwise a warning."""
import os

import pytest

from rig import MAC, MODEM, OTHER_MODEM


@pytest.mark.dpdk_only
@pytest.mark.parametrize("arguments, named", [
    (["--frobnicate"], "--frobnicate"),
    (["--workers", "0"], "workers"),
    (["--modem", "192.0.2.256"], "192.0.2.256"),
    (["--address", "192.0.2.1/33"], "192.0.2.1/33"),
    (["--tolerate", "anything"], "anything"),
    (["--set", "dlep.heartbeat-intervall=2s"], "dlep.heartbeat-interval"),
    (["--set", "dlep.heartbeat-interval=10ms"], "1s"),
    (["--set", "dampening.reuse=9000"], "suppress"),
], ids=lambda value: value[-1] if isinstance(value, list) else "")
def test_a_bad_option_gets_one_line(rig, link, arguments, named):
    assert named in rig.gateway(*arguments, start=False).refusal()


def test_a_missing_interface_gets_one_line(rig, io):
    address = ["--address", "192.0.2.1/24"] if io == "dpdk" else []
    gateway = rig.gateway(ports=["--interface", "nosuch0", *address], start=False)
    assert "nosuch0" in gateway.refusal()
    assert not gateway.feed_path.exists() and not gateway.socket_path.exists()


def test_without_an_interface_it_says_what_it_needs(rig):
    assert "--interface" in rig.gateway(start=False).refusal()


@pytest.mark.dpdk_only
def test_an_address_that_the_kernel_holds_is_refused(rig, link):
    rig.router.ip("address add 192.0.2.1/24 dev g0")
    assert "192.0.2.1" in rig.gateway(start=False).refusal()


def test_more_workers_than_cores_work_with_a_warning(rig, link):
    modems = rig.modem(link), rig.modem(link, OTHER_MODEM)
    gateway = rig.gateway("--workers", "3", "--modem", MODEM, "--modem", OTHER_MODEM,
                          wrapper=["taskset", "-c", str(max(os.sched_getaffinity(0)))])
    gateway.await_log("workers", "CPU")
    for modem in modems:
        modem.session().up(MAC)
    assert len(gateway.show("destinations")) == 2
