"""Reloading the settings file under running sessions."""
import shutil
import signal

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, wire
from rig.wire import Status

CONNECT = f"[modem {MODEM}]\nconnect = on\n"
SLOW = "[dampening]\nhalf-life = 10m\nmax-suppress = 40m\n[hysteresis]\nsettle = 60m\n"


class Configured:
    """A gateway with a settings file."""

    def __init__(self, rig, text):
        self.path = rig.folder / "dlepgw.conf"
        self.path.write_text(text)
        self.gateway = rig.gateway("--config", str(self.path))

    def reload(self, text, code=0):
        self.path.write_text(text)
        return self.gateway.ctl("reload", code=code)


@pytest.fixture
def running(rig, link):
    """The file, its gateway, and a session that must outlive the test's reloads."""
    modem = rig.modem(link)
    file = Configured(rig, CONNECT + SLOW)
    session = modem.session()
    yield file, file.gateway, session
    session.sync()


@pytest.mark.kernel_only
@pytest.mark.parametrize("change", ["enabled = off", "half-life = 10ms\nmax-suppress = 40ms"])
def test_milder_dampening_frees_a_suppressed_destination(running, change):
    file, gateway, session = running
    for _ in range(3):
        session.up(MAC)
        session.down(MAC)
    session.up(MAC)
    watcher = gateway.watch()
    assert gateway.counter("destinations_suppressed") == 1
    file.reload(CONNECT + SLOW + "[dampening]\n" + change)
    watcher.expect("up", mac=MAC)
    assert gateway.counter("destinations_suppressed") == 0


def test_stricter_dampening_applies_to_the_next_flap(running):
    file, gateway, session = running
    session.up(MAC)
    file.reload(CONNECT + SLOW + "[dampening]\npenalty = 3000")
    session.sync()
    session.down(MAC)
    session.up(MAC)
    gateway.await_row("destinations", mac=MAC, suppressed=True)


@pytest.mark.kernel_only
@pytest.mark.parametrize("change", ["rate = 1%", "settle = 10ms", "enabled = off"])
def test_milder_hysteresis_frees_a_held_change(running, change):
    file, gateway, session = running
    session.up(MAC, cdrr=1000)
    session.update(MAC, cdrr=1050)
    session.sync()
    watcher = gateway.watch()
    assert gateway.counter("updates_held") == 1
    file.reload(CONNECT + SLOW + "[hysteresis]\n" + change)
    assert watcher.through("update")[-1]["metrics"]["cdrr"] == 1050


def test_modems_come_and_go_with_the_file(rig, link, running):
    file, gateway, _ = running
    other = rig.modem(link, OTHER_MODEM)
    file.reload(CONNECT + f"[modem {OTHER_MODEM}]\nconnect = on\nignore = {OTHER_MAC}")
    session = other.session()
    assert session.up(OTHER_MAC) == Status.NOT_INTERESTED
    file.reload(CONNECT)
    session.expect(wire.Type.TERMINATION)


@pytest.mark.kernel_only
def test_access_lists_judge_new_connections_only(rig, link, running):
    file, gateway, _ = running
    other = rig.modem(link, OTHER_MODEM)
    both = CONNECT + f"[modem {OTHER_MODEM}]\nconnect = on\n"
    file.reload(both + "[access]\ndeny = 192.0.2.0/24")
    assert "access.deny" in gateway.await_cause(OTHER_MODEM, "not allowed")["remedy"]
    assert not other.is_called()
    file.reload(both + f"[access]\nallow = {OTHER_MODEM}")
    other.session()


@pytest.mark.kernel_only
def test_a_certificate_file_is_read_again(rig, link, certificates):
    modem = rig.modem(link, tls=certificates.server())
    shutil.copy(certificates.path("other-ca"), rig.folder / "ca.pem")
    text = CONNECT + "tls.mode = require\ntls.ca = ca.pem\n"
    file = Configured(rig, text)
    with pytest.raises(OSError):
        modem.accept()
    file.gateway.await_cause(MODEM, "certificate")
    shutil.copy(certificates.path("ca"), rig.folder / "ca.pem")
    file.reload(text)
    try:
        session = modem.session()
    except OSError:  # that attempt began before the reload
        session = modem.session()
    shutil.copy(certificates.path("other-ca"), rig.folder / "ca.pem")
    file.reload(text)
    session.sync()


@pytest.mark.kernel_only
def test_sighup_reloads_and_the_log_level_follows(running):
    file, gateway, _ = running
    file.reload(CONNECT + "[log]\nlevel = warning\n[workers]\ncount = 2")
    file.path.write_text(CONNECT + "[workers]\nspin = on")
    gateway.process.send_signal(signal.SIGHUP)
    gateway.await_log("workers.spin", "restart")
    gateway.await_log("settings reloaded")
    assert "workers.spin" in gateway.log()[-2] and len(gateway.log("settings reloaded")) == 1


@pytest.mark.kernel_only
def test_a_bad_file_changes_nothing(running):
    file, gateway, _ = running
    before = gateway.show("config")
    for tail, wanted in [("reuse = soon", "dlepgw.conf:4: dampening.reuse"),
                         ("reuse = 5000", "above dampening.suppress"),
                         ("[tls]\nca = missing.pem", "missing.pem")]:
        assert wanted in file.reload(f"[dampening]\npenalty = 7\n\n{tail}", code=4)
        assert gateway.show("config") == before
    file.path.unlink()
    gateway.process.send_signal(signal.SIGHUP)
    gateway.await_log("not reloaded", "dlepgw.conf: No such file")
    assert gateway.show("config") == before


def test_a_fixed_setting_says_so_and_the_rest_applies(running):
    file, gateway, _ = running
    answer = file.reload(CONNECT + "[workers]\ncount = 2\n[port g1]\n[dampening]\npenalty = 7")
    assert "restart: port, workers.count" in answer
    assert gateway.ctl("show", "config", "workers.count").split()[-1] == "1"
    assert gateway.ctl("show", "config", "dampening.penalty").split()[-1] == "7"


@pytest.mark.kernel_only
def test_a_session_holds_no_copy_of_the_settings_that_it_began_under(rig, link, certificates):
    text = f"[tls]\nca = {certificates.path('ca')}\n" + "".join(
        f"[modem 10.0.{n // 250}.{n % 250 + 1}]\ntls.peer-name = m{n}.example\n"
        for n in range(5000))
    modems = [rig.modem(link, port=port) for port in range(860, 868)]
    file = Configured(rig, text)
    heaps = []
    for port, modem in enumerate(modems, 860):
        text += f"[modem {MODEM}:{port}]\nconnect = on\n"
        file.reload(text)
        modem.session().sync()
        heaps.append(file.gateway.counter("heap_bytes"))
    assert (heaps[-1] - heaps[1]) / (len(heaps) - 2) < 200_000  # a copy has about 1,000,000
