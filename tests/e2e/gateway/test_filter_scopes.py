"""Dampening and hysteresis for one port, prefix or modem, and what counts as a flap."""
import pytest

from rig import MAC, MODEM, OTHER_MODEM, wire

pytestmark = pytest.mark.kernel_only

BOTH = (f"[modem {MODEM}]\nconnect = on\n[modem {OTHER_MODEM}]\nconnect = on\n"
        "[dampening]\nhalf-life = 10m\nmax-suppress = 40m\n[hysteresis]\nsettle = 1h\n")


class Pair:
    """A gateway with a settings file, and a session with each of two modems."""

    def __init__(self, rig, link, text=""):
        self.path = rig.folder / "dlepgw.conf"
        self.path.write_text(BOTH + text)
        self.modems = [rig.modem(link), rig.modem(link, OTHER_MODEM)]
        self.gateway = rig.gateway("--config", str(self.path))
        self.sessions = [modem.session() for modem in self.modems]

    def reload(self, text, code=0):
        self.path.write_text(BOTH + text)
        return self.gateway.ctl("reload", code=code)

    def flap(self):
        for session in self.sessions:
            for _ in range(3):
                session.up(MAC)
                session.down(MAC)
            session.up(MAC)

    def column(self, name):
        return {row["modem"]: row.get(name) for row in self.gateway.show("destinations")}


@pytest.mark.parametrize("scopes", [
    f"[modem {MODEM}]\ndampening.enabled = off",
    f"[modem {MODEM}/32%g0]\ndampening.suppress = 9000",
    f"[port g0]\ndampening.penalty = 1\n[modem {OTHER_MODEM}]\ndampening.penalty = 1000",
    f"[modem 192.0.2.0/24]\ndampening.enabled = off\n[modem {OTHER_MODEM}]\ndampening.enabled = on",
])
def test_a_link_with_no_alternative_can_be_exempted(rig, link, scopes):
    pair = Pair(rig, link, scopes)
    pair.flap()
    assert pair.column("suppressed") == {MODEM: False, OTHER_MODEM: True}


def test_a_reload_changes_the_dampening_of_one_running_session(rig, link):
    pair = Pair(rig, link)
    pair.flap()
    pair.reload(f"[modem {MODEM}]\ndampening.half-life = 2m\ndampening.max-suppress = 3m")
    waits = pair.column("reuse_ms")
    assert waits[MODEM] <= 180_000 and waits[OTHER_MODEM] > 900_000
    watcher = pair.gateway.watch()
    pair.reload(f"[modem {MODEM}]\ndampening.enabled = off")
    watcher.expect("up", mac=MAC)
    assert pair.column("suppressed") == {MODEM: False, OTHER_MODEM: True}


def test_a_shorter_max_suppress_frees_what_is_withheld(rig, link):
    pair = Pair(rig, link, "[dampening]\npenalty = 1M\nhalf-life = 1s\nmax-suppress = 64s")
    for _ in range(20):
        pair.sessions[0].up(MAC)
        pair.sessions[0].down(MAC)
    pair.sessions[0].up(MAC)
    pair.reload("[dampening]\nsuppress = 1100\nhalf-life = 1s\nmax-suppress = 200ms")
    assert (pair.column("reuse_ms")[MODEM] or 0) <= 200
    pair.gateway.await_row("destinations", modem=MODEM, suppressed=False)


def test_each_modem_has_its_own_bands_and_a_reload_changes_them(rig, link):
    pair = Pair(rig, link, f"[modem {MODEM}]\nhysteresis.rate = 1%")
    for session in pair.sessions:
        session.up(MAC, cdrr=1000)
        session.update(MAC, cdrr=1050)
        session.sync()
    published = pair.column("published")
    assert (published[MODEM]["cdrr"], published[OTHER_MODEM]["cdrr"]) == (1050, 1000)
    watcher = pair.gateway.watch()
    pair.reload(f"[modem {OTHER_MODEM}]\nhysteresis.settle = 10ms")
    assert watcher.through("update")[-1]["metrics"]["cdrr"] == 1050
    pair.sessions[0].update(MAC, cdrr=1100)
    pair.sessions[0].sync()
    assert pair.column("published")[MODEM]["cdrr"] == 1050


def test_values_of_several_scopes_that_contradict_each_other_are_refused(rig, link):
    scopes = f"[port g0]\ndampening.reuse = 1500\n[modem {MODEM}]\ndampening.suppress = 1200"
    assert f"modem {MODEM} on g0: dampening.reuse (1500) is above" in \
        Pair(rig, link).reload(scopes, code=4)


@pytest.mark.parametrize("how, is_flap", [("end-session", False), ("remove-modem", False),
                                          ("reload", False), ("hang up", True)])
def test_only_a_session_that_we_did_not_end_is_a_flap(rig, link, how, is_flap):
    pair = Pair(rig, link)
    gateway, session = pair.gateway, pair.sessions[0]
    session.up(MAC)
    if how == "hang up":
        session.close()
    else:
        pair.path.write_text(BOTH.replace("connect = on", "connect = off", 1))
        client = gateway.spawn(how, *([] if how == "reload" else [MODEM]))
        session.expect(wire.Type.TERMINATION)
        session.send(wire.Type.TERMINATION_RESPONSE)
        gateway.finish(client)
        gateway.ctl("add-modem", MODEM)
    pair.modems[0].session().up(MAC)
    assert (pair.column("penalty")[MODEM] > 0) == is_flap
