"""What dlepctl prints, for programs and for people."""
import contextlib
import json
import signal
import socket

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, wire
from rig.terminal import Terminal
from rig.waiting import PATIENCE_S, until

pytestmark = pytest.mark.kernel_only

THIRD_MAC = "02:00:00:00:01:03"
HOSTILE = b'a"b\\c\x1b[2J\n\xff\xe2\x80\xaeend'
SLOW_DECAY = {"dampening.half-life": "10m", "dampening.max-suppress": "30m"}


@pytest.fixture
def gateway(rig, link):
    """One modem with three destinations."""
    gateway, session = rig.session(link, settings={"hysteresis.settle": "10m"})
    session.up(MAC, "198.51.100.1", "198.18.0.0/15", cdrr=12_500_000, latency=800, rlqr=100)
    session.up(OTHER_MAC, cdrr=999_999, latency=1_500_000, rlqr=7)
    session.up(THIRD_MAC, "2001:db8:aaaa:bbbb:cccc:dddd:eeee:1", cdrr=2**64 - 1)
    session.update(MAC, cdrr=12_500_001)
    session.sync()
    until(lambda: len(gateway.published()) == 3)
    return gateway


@pytest.fixture
def absent(rig):
    """A gateway that does not run."""
    return rig.gateway(start=False)


def test_destinations_are_aligned_with_units_within_80_columns(gateway):
    assert gateway.ctl("show", "destinations", "--sort", "mac", columns=80) == """\
MODEM         MAC                      RX      TX  LATENCY  RLQ  ADDRESS
192.0.2.2%g0  02:00:00:00:01:01  12.5Mb/s  40Mb/s    800us  100  198.51.100.1 +1
192.0.2.2%g0  02:00:00:00:01:02     1Mb/s  40Mb/s     1.5s    7
192.0.2.2%g0  02:00:00:00:01:03  18.4Eb/s  40Mb/s      2ms   90  2001:db8:aaa...
"""
    assert max(map(len, gateway.ctl("show", "destinations", columns=70).splitlines())) == 63
    assert "dddd:eeee:1\n" in gateway.ctl("show", "destinations")


def test_a_destination_in_detail_shows_reported_beside_published(gateway):
    lines = [line.split() for line in gateway.ctl("show", "destination", MAC).splitlines()]
    assert ["cdrr", "(current", "receive)", "12.500001Mb/s", "12.5Mb/s"] in lines
    assert ["subnets", "198.18.0.0/15"] in lines
    assert "02:00:00:00:09:09" in gateway.ctl("show", "destination", "02:00:00:00:09:09", code=3)


def test_a_modem_in_detail(gateway):
    lines = [line.split() for line in gateway.ctl("show", "modem", MODEM).splitlines()]
    assert lines[0] == ["Modem", "192.0.2.2%g0"]
    assert ["peer", "type", "scripted", "modem"] in lines and ["destinations", "3"] in lines


def test_filters_sorting_and_limits(gateway):
    def macs(*words):
        return [row["mac"] for row in gateway.show("destinations", *words)]

    assert macs("--sort", "cdrr") == [OTHER_MAC, MAC, THIRD_MAC]
    assert macs("--sort", "-cdrr", "--limit", "1") == [THIRD_MAC]
    assert macs("--where", "cdrr<1M") == [OTHER_MAC]
    assert macs("--where", "latency >= 2ms", "--where", "rlqr!=7") == [THIRD_MAC]
    assert macs("--where", "mtu>=0") == []
    assert macs("--address", "198.19.3.4") == macs("--address", "198.51.100.1") == [MAC]
    assert macs("--modem", OTHER_MODEM) == macs("--suppressed") == []
    assert len(macs("--limit", "2")) == 2
    assert gateway.ctl("show", "modems", "--where", "state=refused") == "Nothing matches.\n"


def test_commands_may_be_short_in_any_case_or_ciscos(gateway):
    destinations = gateway.ctl("show", "destinations", "--sort", "cdrr")
    for words in "sh dest", "SHOW Destinations", "sh dl n", "show dlep neighbors g0":
        assert gateway.ctl(*words.split(), "--SORT", "RX") == destinations
    assert gateway.ctl("sh", "mod", MODEM).startswith("Modem ")
    assert len(gateway.show("dlep", "clients", "--where", "Peer Type = scripted modem")) == 1
    assert gateway.show("dlep", "config") == gateway.show("config")
    about = gateway.ctl("help", "sh", "ev")
    assert "--since" in about and "--nonzero" not in about
    assert gateway.ctl("show", "events", "--help") == about


def test_rows_of_an_older_gateway_are_selected_here(absent):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.settimeout(PATIENCE_S)
        listener.bind(str(absent.socket_path))
        listener.listen()
        client = absent.spawn("show", "modems", "--json", "--missing", "--sort", "-port")
        for answer in (b'{"ok":false,"code":"invalid","error":"show: it takes no field \'where\'"}',
                       b'{"port":1}\n{"port":2,"modem_id":1}\n{"port":3}\n{"ok":true}'):
            with listener.accept()[0] as connection:
                request = json.loads(connection.makefile().readline())
                connection.sendall(answer + b"\n")
    assert request == {"command": "show", "what": "modems"}
    assert json.loads(absent.finish(client)) == [{"port": 3}, {"port": 1}]


def test_counters_and_settings_are_flat_objects(gateway):
    counters = json.loads(gateway.ctl("--json", "show", "counters"))
    assert counters["messages_in"] >= 6 and {type(value) for value in counters.values()} == {int}
    assert 0 in counters.values() and 0 not in gateway.show("counters", "--nonzero").values()
    assert gateway.show("config", "hysteresis.sett") == {"hysteresis.settle": "10m"}
    assert gateway.show("config", "no such thing") == {}


def test_every_screen_fits_80_columns(gateway):
    for words in (["--help"], ["show", "modems"], ["show", "counters"], ["show", "config"],
                  ["show", "modem", MODEM], ["show", "destination", THIRD_MAC]):
        assert max(map(len, gateway.ctl(*words, columns=80).splitlines())) <= 80, words


def test_watch_and_show_agree_on_names_and_values(gateway):
    modem_up, *ups = gateway.watch().state
    [modem] = gateway.show("modems")
    assert modem_up.pop("event") == "modem-up"
    assert {"protocol", "state", "peer_type", "extensions"} < modem_up.keys()
    assert modem_up == {key: modem[key] for key in modem_up}
    for up in ups:
        [row] = gateway.show("destinations", "--mac", up["mac"])
        assert up == {"event": "up", "metrics": row["published"], **{key: row[key] for key in (
            "modem", "port", "interface", "modem_id", "mac", "addresses", "subnets")}}


def test_watch_needs_only_the_feed(gateway):
    gateway.socket_path.unlink()
    assert '\n{"event":"synced","time":' in gateway.ctl("watch", "--once", "--json")
    lines = gateway.ctl("watch", "--once", "--mac", OTHER_MAC).splitlines()
    assert [line.split(" ", 1)[1] for line in lines] == [
        'modem-up 192.0.2.2%g0 "scripted modem"',
        "up     192.0.2.2%g0 02:00:00:00:01:02 rx 1Mb/s tx 40Mb/s 1.5s q7",
        "synced"]


def test_watch_follows_a_restarted_gateway(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM)
    watcher = gateway.watch()
    modem.session().up(MAC)
    watcher.through("up")
    gateway.stop(signal.SIGKILL)
    watcher.expect("gateway-lost")
    assert "died" in gateway.ctl("show", "modems", code=1)
    gateway.start()
    watcher.expect("gateway-back")
    watcher.expect("down", mac=MAC)
    modem.session().up(OTHER_MAC)
    watcher.through("up", mac=OTHER_MAC)


def test_a_long_listing_needs_no_more_memory_than_a_short_one(rig, link):
    gateway, session = rig.session(link)
    macs = session.up_many(40_000)

    def peak_kib_and_lines(*words):
        client = gateway.spawn("show", "destinations", *words)
        lines, peak_kib = 0, 0
        while client.stdout.readline():
            lines += 1
            if lines == len(macs) - 5000:  # more than a pipe holds is still to come
                status = open(f"/proc/{client.pid}/status").read()
                peak_kib = int(status.split("VmHWM:")[1].split()[0])
        return peak_kib, lines

    peak_kib, lines = peak_kib_and_lines("--json")
    assert lines == len(macs) + 2
    if "libasan" not in open(f"/proc/{gateway.process.pid}/maps").read():
        assert peak_kib < 8000  # the rows are 14 MB
    assert peak_kib_and_lines()[1] == len(macs) + 1
    slowest = gateway.show("destinations", "--sort", "-latency", "--limit", "3")
    assert [row["mac"] for row in slowest] == macs[:-4:-1]


def test_text_from_the_network_stays_text(rig, link):
    gateway, _ = rig.session(link, peer_type=HOSTILE)
    safe = 'a"b\\c\\x1b[2J\\x0a\\xff\\xe2\\x80\\xaeend'
    until(lambda: gateway.watch().state)
    assert gateway.show("modems")[0]["peer_type"] == gateway.watch().state[0]["peer_type"] == safe
    for words in ["show", "modems"], ["show", "modem", MODEM], ["watch", "--once"]:
        assert safe in gateway.ctl(*words)


def test_a_refused_modem_is_shown_with_cause_and_remedy(rig, link):
    rig.responder(link, wire.point(MODEM), ttl=64)
    gateway = rig.gateway()
    gateway.await_row("modems", state="refused")
    _, row, *notes = gateway.ctl("show", "modems", columns=80).splitlines()
    assert row.split()[:3] == [MODEM, "g0", "refused"]
    assert notes[0].startswith("    cause: ") and max(map(len, notes)) <= 80
    assert "low-ttl" in " ".join(notes).split("remedy: ")[1]


def test_clear_dampening_publishes_a_suppressed_link(rig, link):
    gateway, session = rig.session(link, settings=SLOW_DECAY)
    for _ in range(3):
        session.up(MAC)
        session.down(MAC)
    session.up(MAC)
    assert "suppressed for another" in gateway.ctl("show", "destinations", "--suppressed")
    until(lambda: gateway.published() == [])
    watcher = gateway.watch()
    assert gateway.ctl("clear", "dampening", "--mac", MAC) == "Dampening cleared.\n"
    watcher.through("up", mac=MAC)
    gateway.await_row("destinations", suppressed=False, penalty=0)


def test_reload_answers_and_keeps_the_session(rig, link):
    gateway, session = rig.session(link)
    assert gateway.ctl("reload") == "Settings reloaded.\n"
    session.sync()


def test_a_wrong_name_lists_the_right_ones(gateway, absent):
    for words in ["show", "modems"], ["watch"], ["reload"]:
        assert absent.ctl(*words, code=1) == (
            f"dlepctl: no gateway named {absent.name} is running; "
            f"try --name with one of: {gateway.name}\n")


def test_no_permission_says_how_to_get_it(gateway):
    for path, words in (gateway.socket_path, ["show", "modems"]), (gateway.feed_path, ["watch"]):
        path.chmod(0)
        line = gateway.ctl(*words, code=1, wrapper=["setpriv", "--bounding-set=-all"])
        assert "no permission" in line and "gateway.group" in line


def test_output_that_cannot_be_written_is_a_failure(gateway):
    with open("/dev/full", "w") as full:
        for words in ["show", "destinations", "--json"], ["watch"]:
            client = gateway.spawn(*words, stdout=full)
            assert "cannot write" in client.communicate()[1] and client.returncode == 1


def answer_in_place_of(gateway, answer, *words):
    """Runs dlepctl against a socket that sends `answer`. Returns its exit code and outputs."""
    with socket.socket(socket.AF_UNIX) as listener:
        listener.settimeout(PATIENCE_S)
        listener.bind(str(gateway.socket_path))
        listener.listen()
        client = gateway.spawn(*words)
        with listener.accept()[0] as connection, contextlib.suppress(ConnectionError):
            connection.makefile().readline()
            connection.sendall(answer)
    output, errors = client.communicate(timeout=PATIENCE_S)
    return client.returncode, output, errors


def test_a_listing_that_is_cut_short_does_not_parse(absent):
    code, output, errors = answer_in_place_of(absent, b'{"port":1}\n{"po', "show", "modems",
                                              "--json")
    assert (code, output) == (1, '[\n{"port":1}') and "closed the connection" in errors


@pytest.mark.parametrize("rows, wanted_code", [(100_000, 0), (100_001, 1)])
def test_sorting_without_a_limit_holds_100000_rows(absent, rows, wanted_code):
    code, output, errors = answer_in_place_of(absent, b'{"port":1}\n' * rows + b'{"ok":true}\n',
                                              "show", "modems", "--json", "--sort", "port")
    assert code == wanted_code
    assert "--limit" in errors if code else len(json.loads(output)) == rows


@pytest.mark.parametrize("line, named", [
    ("", "give a command"),
    ("frobnicate", "frobnicate"),
    ("show things", "modems, destinations"),
    ("show modems --once", "--once"),
    ("show modems --colour", "--colour"),
    ("show modems --modem", "--modem"),
    ("show modems --limit 0", "--limit"),
    ("show modems --sort speed", "uptime"),
    ("show destinations --where cdrr", "<="),
    ("show destinations --where latency<5", "5ms"),
    ("show destinations --sort mac --limit 1M", "100000"),
    ("show modems --where state=asleep", "in-session"),
    ("show destinations --where rlq>100", "at most 100"),
    ("show destinations --where mac=02:00", "whole MAC"),
    ("show events --since soon", "10m"),
    ("show co", "counters, config"),
    ("show dlep", "neighbors, clients"),
    ("watch --mac 5", "--mac"),
    (f"down {MODEM}", "MODEM MAC"),
    (f"down {MODEM} {MAC} --timeout 5", "500ms"),
    (f"request {MODEM} {MAC} mdrr=1M", "cdrr=RATE"),
    (f"request {MODEM} {MAC} cdrr=10MB/s", "bits a second"),
    (f"request {MODEM} {MAC} cdrr=1 cdrr=2", "twice"),
    (f"session-update {MODEM} 198.51.100.1 198.51.100.2", "add or drop"),
])
def test_bad_usage_gets_one_line_and_code_2(absent, line, named):
    assert named in absent.ctl(*line.split(), code=2)


def test_top_shows_modems_and_links_with_their_history(rig, gateway):
    assert "terminal" in gateway.ctl("top", code=1)
    terminal = rig.own(Terminal(gateway, "top", "--interval", "50ms"))
    terminal.await_text("1 modems, 3 links", "192.0.2.2%g0", "▆")
    assert terminal.quit() == 0
    terminal = rig.own(Terminal(gateway, "top", "--interval", "50ms", "--modem", MODEM))
    terminal.await_text(MAC, "12.5Mb/s", "█", OTHER_MAC, "▁")
    assert terminal.quit() == 0
