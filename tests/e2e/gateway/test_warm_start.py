"""The state file: what a gateway remembers across a stop or a crash, and what it refuses to."""
import os
import pathlib
import shutil
import signal
import stat
import time

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, draft14, ipnd, wire
from rig.waiting import until

ENDS = pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["stop", "crash"])
SLOW_DECAY = {"dampening.half-life": "10m", "dampening.max-suppress": "60m"}
# From version 0.3.0: the port g0, a discovered modem at MODEM with MAC suppressed, and OTHER_MODEM
# added at run time. Its clock is in the year 2200, so that the penalty never decays.
VERSION_1 = pathlib.Path(__file__).parents[2] / "fuzz/saved/state/version-1"


@pytest.fixture
def path(rig):
    return rig.folder / "state"


def start(rig, path, name="dlepgw", **settings):
    """DPDK's files are named after the gateway, and are not in the rig's own directory."""
    return rig.gateway(settings={"restart.state-file": str(path), **settings},
                       name=rig.folder.name if rig.io == "dpdk" else name)


def discover(rig, link, path, **settings):
    """A gateway and its session with a modem that offers no more."""
    modem, responder = rig.modem(link), rig.responder(link)
    gateway = start(rig, path, **settings)
    session = modem.session()
    responder.close()
    return gateway, modem, session


def end(gateway, how, *sessions):
    """A crash keeps only what has been written. Of two writes, the second began after now."""
    for _ in range(2 * (how == signal.SIGKILL)):
        writes = gateway.counter("state_writes")
        gateway.ctl("clear", "dampening", "--mac", "02:00:00:00:09:09")
        until(lambda: gateway.counter("state_writes") > writes, "a state file")
    gateway.process.send_signal(how)
    for session in sessions if how == signal.SIGTERM else []:
        session.expect_end(wire.Status.SHUTTING_DOWN)
    gateway.wait()


def flap(session, mac, times):
    for _ in range(times):
        session.up(mac)
        session.down(mac)
    session.up(mac)


def suppressed(gateway):
    return {row["mac"]: row["suppressed"] for row in gateway.show("destinations")}


@ENDS
def test_modems_are_connected_to_without_an_offer_and_a_suppressed_link_stays_so(
        rig, link, path, how):
    gateway, modem, session = discover(rig, link, path, **SLOW_DECAY)
    added = rig.modem(link, OTHER_MODEM)
    gateway.ctl("add-modem", OTHER_MODEM)
    other = added.session()
    flap(session, MAC, 5)
    session.up(OTHER_MAC)
    assert suppressed(gateway) == {MAC: True, OTHER_MAC: False}
    end(gateway, how, session, other)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600

    for workers in "1", "3" if rig.io == "kernel" else "1":  # twice in a row
        gateway = start(rig, path, **SLOW_DECAY, **{"workers.count": workers})
        session, other = modem.session(), added.session()
        session.up(MAC)
        session.up(OTHER_MAC)
        assert suppressed(gateway) == {MAC: True, OTHER_MAC: False}
        assert {row["modem"]: row["configured"] for row in gateway.show("modems")} == {
            MODEM: False, OTHER_MODEM: True}
        end(gateway, signal.SIGTERM, session, other)


@pytest.mark.kernel_only
def test_a_modem_that_is_not_ready_is_tried_again_and_outlasts_another_restart(rig, link, path):
    gateway, modem, session = discover(rig, link, path)
    end(gateway, signal.SIGTERM, session)
    modem.close()
    gateway = start(rig, path)
    until(lambda: gateway.counter("connects_failed") > 0, "an attempt")
    end(gateway, signal.SIGTERM)
    gateway = start(rig, path, **{"dlep.reconnect-max": "500ms"})
    until(lambda: gateway.counter("connects_failed") > 0, "an attempt")
    rig.modem(link).session()


@pytest.mark.kernel_only
def test_a_modem_of_draft_14_is_remembered_as_one(rig, link, path):
    modem = draft14.Modem(rig, link, discoverable=False)
    responder = rig.own(draft14.Responder(
        link, draft14.signal(draft14.Signal.OFFER, draft14.version()), MODEM))
    gateway = start(rig, path, **draft14.ENABLED)
    modem.session()
    responder.close()
    end(gateway, signal.SIGKILL)
    start(rig, path, **draft14.ENABLED)
    modem.session()


@pytest.mark.kernel_only
def test_remembered_modems_pass_todays_rules(rig, link, path):
    shutil.copy(VERSION_1, path)
    gateway = start(rig, path, **{"access.deny": "192.0.2.0/24"})
    for modem in MODEM, OTHER_MODEM:
        gateway.await_cause(modem, "not allowed")
    assert gateway.counter("connects") == 0
    end(gateway, signal.SIGTERM)

    shutil.copy(VERSION_1, path)
    gateway = start(rig, path, **{"dlep.discovery": "off"})
    assert [row["modem"] for row in gateway.show("modems")] == [OTHER_MODEM]


@pytest.mark.kernel_only
def test_what_was_removed_or_cleared_stays_so(rig, link, path):
    shutil.copy(VERSION_1, path)
    modem = rig.modem(link)
    gateway = start(rig, path, **SLOW_DECAY)
    session = modem.session()
    session.up(MAC)
    assert suppressed(gateway) == {MAC: True}
    gateway.ctl("remove-modem", OTHER_MODEM)
    gateway.ctl("clear", "dampening")
    end(gateway, signal.SIGKILL)
    gateway = start(rig, path, **SLOW_DECAY)
    modem.session().up(MAC)
    assert suppressed(gateway) == {MAC: False}
    assert [row["modem"] for row in gateway.show("modems")] == [MODEM]


@pytest.mark.kernel_only
def test_a_radios_setup_is_remembered(rig, link, path):
    gateway = start(rig, path, **{"stateless.enabled": "on"})
    gateway.ctl("setup-radio", MAC, "down")
    gateway.ctl("setup-destination", MAC, OTHER_MAC, "198.51.100.0/24", "2001:db8::1")
    before = gateway.show("setups")
    end(gateway, signal.SIGTERM)
    assert start(rig, path, **{"stateless.enabled": "on"}).show("setups") == before
    assert len(before) == 2


GOOD = VERSION_1.read_bytes()
UNUSABLE = {
    "there is none yet": None,
    "cut short": GOOD[:10],
    "damaged or cut short": GOOD[:-30],
    "damaged": GOOD[:100] + bytes([GOOD[100] ^ 1]) + GOOD[101:],
    "not a state file": b"[dlep]\nport = 854\n" * 10,
    "version 2, from a newer dlepgw": GOOD[:11] + b"\2" + GOOD[12:],
    "of another name": GOOD,
}


@pytest.mark.kernel_only
@pytest.mark.parametrize("why", UNUSABLE)
def test_a_file_that_is_unusable_gives_one_line_and_a_cold_start(rig, link, path, why):
    if UNUSABLE[why]:
        path.write_bytes(UNUSABLE[why])
    gateway = start(rig, path, "other" if "name" in why else "dlepgw")
    assert gateway.show("modems") == []
    [line] = gateway.log("state file")
    assert "cold start" in line and why in line
    until(lambda: gateway.counter("state_writes"), "a new file")


@pytest.mark.kernel_only
def test_what_is_no_file_is_not_replaced_and_the_gateway_runs_on(rig, link, path):
    os.mkfifo(path)
    gateway, session = rig.session(link, settings={"restart.state-file": str(path)})
    gateway.await_log("cannot write the state file", "not a regular file")
    assert gateway.counter("state_write_failures") > 0 and path.is_fifo()
    session.sync()


@pytest.mark.kernel_only
@pytest.mark.parametrize("switch, files", [("on", ["dlepgw.state"]), ("off", [])])
def test_systemds_state_directory_is_used_unless_it_is_switched_off(rig, link, path, switch, files):
    path.mkdir()
    rig.gateway(settings={"restart.warm": switch}, name="dlepgw",
                wrapper=["env", f"STATE_DIRECTORY={path}:/nowhere"]).stop()
    assert os.listdir(path) == files


@pytest.mark.kernel_only
def test_a_bare_command_line_writes_nothing(rig, link):
    gateway, session = rig.session(link)
    session.sync()
    assert gateway.counter("state_writes") == 0 and not gateway.log("state file")


@pytest.mark.kernel_only
def test_a_stop_is_no_flap(rig, link, path):
    settings = {**ipnd.SETTINGS, **SLOW_DECAY}
    node = rig.own(ipnd.Node(link, OTHER_MODEM))
    gateway, modem, session = discover(rig, link, path, **settings)
    session.up(MAC)
    node.beacon()
    gateway.await_row("neighbors")
    end(gateway, signal.SIGTERM, session)
    modem.close()
    assert start(rig, path, **settings).log("0 flap penalties")


@pytest.mark.kernel_only
def test_a_start_that_fails_leaves_the_file_alone(rig, link, path):
    shutil.copy(VERSION_1, path)
    settings = {"restart.state-file": str(path), "dlep.discovery": "off", "gateway.user": "no-one"}
    gateway = rig.gateway(settings=settings, name="dlepgw", start=False)
    gateway.launch()
    assert gateway.wait() > 0 and gateway.log("no user")
    assert path.read_bytes() == GOOD


@pytest.mark.kernel_only
def test_a_penalty_lasts_by_its_own_modems_half_life(rig, link, path):
    config = rig.folder / "dlepgw.conf"
    config.write_text(f"[dampening]\nhalf-life = 10ms\nmax-suppress = 20ms\n[modem {MODEM}]\n"
                      "connect = on\ndampening.half-life = 10m\ndampening.max-suppress = 60m\n"
                      f"[restart]\nstate-file = {path}\n")
    modem = rig.modem(link)
    gateway = rig.gateway("--config", str(config))
    session = modem.session()
    flap(session, MAC, 5)
    end(gateway, signal.SIGTERM, session)
    time.sleep(0.2)  # twenty of the common half-lives
    gateway.start()
    session = modem.session()
    session.up(MAC)
    assert suppressed(gateway) == {MAC: True}
    session.close()
