"""dlep-steer's settings, its command line and its unit."""
import re
import subprocess

import pytest

from bench.switch import PYTHON, START_LIMIT_S, STEER
from rig.consumers import ROOT
from rig.gateway import BUILD

from dlep_steer.ports import PortName
from dlep_steer.settings import SCOPES, TABLE, Settings

SAMPLE = """# A comment
[Steering]
  HOLD = 1m 30 sec   ; another
margin: "12.5 %"
[modem.2001:DB8:0::2%g0]
port = a#b, 7@0xA1
[radio 02-00-00-00-01-01]
router = 0200.2400.0001
[radio 2:0:0:0:2:1]
router = 020024000001
[tls]
ca = ca.pem
"""


def read(tmp_path, content):
    (path := tmp_path / "s.conf").write_bytes(
        content if isinstance(content, bytes) else content.encode())
    settings = Settings()
    settings.read(str(path))
    return settings


def steer(*arguments):
    return subprocess.run([*PYTHON, STEER / "dlep-steer", *arguments], capture_output=True,
                          text=True, timeout=START_LIMIT_S)


@pytest.mark.parametrize("encoding, ending", [
    ("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("utf-16-be", "\n"),
    ("utf-32-le", "\n")])
def test_a_file_is_read_in_any_encoding_and_printed_so_that_it_reads_back(tmp_path, encoding,
                                                                          ending):
    settings = read(tmp_path, SAMPLE.replace("\n", ending).encode(encoding))
    assert (settings["steering.hold"], settings["steering.margin"]) == (90, 12.5)
    assert settings.each("modem", "port") == {
        "2001:db8::2%g0": [PortName("a#b"), PortName("7", 0xa1)]}
    assert settings.each("radio", "router") == dict.fromkeys(
        ["02:00:00:00:01:01", "02:00:00:00:02:01"], "02:00:24:00:00:01")
    assert settings["tls.ca"] == str(tmp_path / "ca.pem")
    assert read(tmp_path, settings.file_text()).file_text() == settings.file_text()


@pytest.mark.parametrize("text", ["90s", "1.5 Min", "1m30s", "30s 1m", "90", ".5h", "1 hour",
                                  "90000000µs", "1e2s", "-90s", "90 s s", ""])
def test_a_time_is_spelled_as_the_gateway_spells_it(text):
    done = subprocess.run([BUILD / "app/dlepgw/dlepgw", "--check", "--set",
                           f"dlep.request-timeout={text}"], capture_output=True, text=True)
    duration = TABLE["steering.grace"].type
    if done.returncode:
        with pytest.raises(ValueError):
            duration(text)
    else:
        [printed] = re.findall("request-timeout = (.*)", done.stdout)
        assert duration(text).text == printed and duration(text).value >= 90


@pytest.mark.parametrize("content, words", [
    ("[steering]\nhodl = 1s", "2: steering.hodl: no such setting; the nearest is steering.hold"),
    ("[steering]\n\nhold = 5", "3: steering.hold: '5' is not a time from 0s to 1h"),
    ("[steering]\nmargin = 101", "2: steering.margin: '101' is not a percentage"),
    ("[steering]\nhold = 1s\nHold = 2s", "3: steering.Hold: line 2 has set it already"),
    ("[flow]\ntable = 1", "2: flow.table: no such setting; the nearest is flows.table"),
    ("[flows]\ntable = 255", "2: flows.table: '255' is not a whole number from 0 to 254"),
    ("[modem]", "1: [modem] needs a name"),
    ("[modem radio]", "1: 'radio' is not ADDRESS"),
    ("[modem %g0]\nports = 1", "2: modem.%g0.ports: no such setting; the nearest is port"),
    ("[modem %g0]\nport = 1@x", "2: modem.%g0.port: '1@x' is not a switch port"),
    ('[modem %g0]\nport = "a', "2: modem.%g0.port: a double quote is not closed"),
    ("[modem %g0]\nport = " + "a " * 65, "2: modem.%g0.port: the list has more than 64 items"),
    ("[radio 02:00:00:00:00:00:00:01]", "is not a unicast MAC address of six bytes"),
    ("[log]\nlevel = loud", "2: log.level: 'loud' is not one of error, warning, info, debug"),
    ("[radio 01:00:5e:00:00:01]", "is not a unicast MAC"),
    ("[gateway]\nname = a/b", "2: gateway.name: 'a/b' is not a gateway's name"),
    ("radio1", "1: 'radio1' is neither [SECTION] nor KEY = VALUE"),
    ("[log]\n\x1b[2J = 1", "2: this line has a control character"),
    (b"[gateway]\nname = \xe9", "2: this line is not valid Unicode"),
    ("", "say which switch port leads to each modem"),
    ("[modem %g0]\nport = 1\n[tls]\nca = x", "TLS needs both"),
])
def test_a_mistake_is_told_with_its_place(tmp_path, content, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        read(tmp_path, content).check()


def test_flags_win_over_the_file_and_set_wins_over_both(tmp_path):
    example = re.sub("(?m)^;", "", (STEER / "dlep-steer.conf").read_text())
    read(tmp_path, example)
    done = steer("--check", "--config", tmp_path / "s.conf", "--set", "flows.table=9",
                 "--dlep-table", "8", "--dlep-hold", "5e-2", "--dlep-grace=inf", "--verbose",
                 "--dlep-datapath", "A1", "--dlep-port", "192.0.2.2 = port 1",
                 "--ofp-listen-host", "::1", "--ofp-tcp-listen-port", "7000")
    assert done.returncode == 0, done.stderr
    for line in ("table = 9", "hold = 50ms", "grace = inf", "margin = 10%", "level = debug",
                 "switches = 00000000000000a1", "[modem.192.0.2.2]\nport = port 1",
                 "address = ::1\nport = 7000"):
        assert line + "\n" in done.stdout


def test_the_flags_take_any_number_and_address_that_a_float_or_a_socket_takes():
    done = steer("--check", "--dlep-port=%g0=a", "--dlep-margin=33.3333", "--dlep-grace=1e12",
                 "--dlep-name=7", "--ofp-listen-host=::", "--set", "switch.A1.table=3")
    for line in ("margin = 33.33%", "grace = inf", "name = 7", "address = ::",
                 "[switch.00000000000000a1]\ntable = 3"):
        assert line + "\n" in done.stdout, done.stderr


@pytest.mark.parametrize("arguments, words", [
    (["--config", "/none"], "/none: No such file"),
    (["--config-file", "/none"], "/none"),
    (["--ofp-tcp-listen-port", "x"], "ofp_tcp_listen_port"),
    (["--dlep-port", "radio=a"], "is not MODEM=PORT"),
])
def test_a_bad_option_is_named(arguments, words):
    done = steer(*arguments)
    assert done.returncode == 1 and words in done.stderr and "Traceback" not in done.stderr


def test_the_help_has_its_own_options_and_os_kens():
    done = steer("--help")
    assert done.returncode == 0, done.stderr
    assert {"--check", "--dlep-port", "--ofp-listen-host"} <= set(done.stdout.split())


def test_the_manual_has_every_setting_with_its_default():
    rows = dict(re.findall(r"(?m)^\| `([\w.]+)` \| `?([^|`]*)`? ?\|",
                           (ROOT / "docs/sdn.md").read_text()))
    wanted = {name: setting.default for name, setting in TABLE.items()}
    wanted |= {f"{kind}.NAME.{key}": "" for kind, scope in SCOPES.items() for key in scope.keys}
    assert rows == wanted


def test_systemd_finds_the_unit_sound_and_confined(tmp_path):
    text = (BUILD / "app/dlep-steer/dlep-steer.service").read_text()
    (unit := tmp_path / "dlep-steer.service").write_text(
        re.sub(r"=\S+/dlep-steer --", f"={STEER}/dlep-steer --", text))
    for words in ["verify", "--man=no"], ["security", "--offline=yes", "--threshold=20"]:
        done = subprocess.run(["systemd-analyze", *words, unit], capture_output=True, text=True)
        assert done.returncode == 0 and "dlep-steer" not in done.stderr, done.stdout + done.stderr
