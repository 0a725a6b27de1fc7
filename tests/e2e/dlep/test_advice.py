"""The log's advice works when it is followed to the letter, whatever else is set."""
import shlex

import pytest

from rig import MAC, MODEM, OTHER_MAC, wire
from rig.waiting import until

pytestmark = pytest.mark.kernel_only


def rates(gateway):
    return {row["mac"]: row["metrics"]["cdrr"] for row in gateway.published()}


@pytest.mark.parametrize("section", ["dlep", f"modem {MODEM}%g0", f"modem {MODEM}:854"])
def test_a_further_tolerance_keeps_those_of_the_file(rig, link, section):
    path = rig.folder / "dlepgw.conf"
    path.write_text(f"[{section}]\ntolerate = no-heartbeats\n")
    given = "--config", path, "--modem", MODEM
    modem = rig.modem(link)
    gateway = rig.gateway(*given)
    modem.accept().initialize([wire.item(65000)], heartbeat_ms=0)
    advice = gateway.await_cause(MODEM, "65000")["remedy"]
    modem.close()
    gateway.stop()

    modem = rig.modem(link)
    rig.gateway(*given, *shlex.split(advice))
    modem.session(items=[wire.item(65000)], heartbeat_ms=0)


@pytest.mark.parametrize("scoped", ["port.g0.profile=ll-dlep", "port.g0.session-metrics=override",
                                    f"modem.{MODEM}%g0.profile=ll-dlep"])
def test_session_metrics_are_advised_where_no_scope_wins_over_them(rig, link, scoped):
    def poll(*advice):
        modem = rig.modem(link)
        gateway = rig.gateway("--modem", MODEM, "--set", scoped, *advice)
        session = modem.session()
        session.up(MAC)
        for _ in range(4):
            session.update(MAC, cdrr=5000)
            session.sync(cdrr=0)
        return modem, gateway, session

    modem, gateway, _ = poll()
    [line] = gateway.await_log("dlep.session-metrics")
    modem.close()
    gateway.stop()

    _, gateway, session = poll("--set", line.partition("--set ")[2])
    session.up(OTHER_MAC)
    until(lambda: rates(gateway) == {MAC: 5000, OTHER_MAC: 0})


def test_a_profile_is_advised_where_no_scope_wins_over_a_part_of_it(rig, link):
    given = "--modem", MODEM, "--set", "port.g0.private-extensions=any:65000:loss:unsigned"
    modem = rig.modem(link)
    gateway = rig.gateway(*given)
    modem.session(peer_type=b"OONF DLEP Radio")
    [line] = gateway.await_log("known modem")
    modem.close()
    gateway.stop()

    modem = rig.modem(link)
    gateway = rig.gateway(*given, *shlex.split(line.partition(" with ")[2]))
    modem.session(items=[wire.extensions(65520), wire.item(65409, b"\7")])
    gateway.await_row("modems", attributes={"bandwidth": 7})
