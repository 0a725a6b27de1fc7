"""The settings file as `dlepgw --check` reads and prints it, and the reference in docs/."""
import pathlib
import re
import shutil
import subprocess

import pytest

from rig.gateway import program

ROOT = pathlib.Path(__file__).parents[3]
SAMPLE = """\
[dampening]
half-life = 2s
[port g0]
address = 192.0.2.1/24, 2001:db8::1/64
[modem 192.0.2.2]
connect = on
"""


def dlepgw(*arguments, code=0):
    done = subprocess.run([*program("dlepgw"), *arguments], capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done.stderr if code else done.stdout


@pytest.fixture
def check(tmp_path):
    def run(text, *arguments, encoding="utf-8", code=0):
        (tmp_path / "a.conf").write_bytes(text.encode(encoding))
        return dlepgw(*arguments, "--config", tmp_path / "a.conf", "--check", code=code)
    return run


def test_a_file_means_what_the_flags_mean(check):
    assert check(SAMPLE) == dlepgw(
        "--check", "--set", "dampening.half-life=2s", "--interface", "g0", "--address",
        "192.0.2.1/24", "--address", "2001:db8::1/64", "--modem", "192.0.2.2")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_reads_as_people_save_it(check, encoding):
    typed = """\
        ; Ours
        [ Dampening ]  # for the convoy
            HALF-LIFE: '2 s'\t; was 5
        [Port "g0"]
        \tAddress="192.0.2.1/24 2001:DB8::1/64"
        [MODEM  192.0.2.2]
            connect = \u201cYes\u201d"""
    assert check(typed.replace("\n", "\r\n"), encoding=encoding) == check(SAMPLE)


@pytest.mark.parametrize("peer_type", ['a #1 ;b', ' 19" rack ', '"q"', "'q'", "#", "a=b:c [d]"])
def test_the_effective_settings_read_back(check, peer_type):
    modem = "[2001:db8:1111:2222:3333:4444:5555:6666]:4854%net_memif0.100"
    allowed = ",".join(f"2001:db8:1111:2222:3333:4444:5555:{n + 1:x}/128" for n in range(64))
    printed = dlepgw("--check", "--interface", "net_memif0,role=server", "--vlan", "100",
                     "--modem", modem, "--set", f"modem.{modem}.tls.mode=require",
                     "--set", f"access.allow={allowed}", "--set", f"dlep.peer-type={peer_type}",
                     "--set", "metrics.listen=[::]:9000")
    assert f"[modem.{modem}]" in printed and allowed in printed and "[::]:9000" in printed
    assert check(printed) == printed


def test_a_section_without_keys_names_a_port(check):
    assert "[port.g0]\ndevice = g0\n" in check("[port g0]\n")


def test_flags_win_over_the_file_wherever_they_stand(check):
    printed = check(SAMPLE, "--set", "dampening.half-life=3s", "--interface", "g0",
                    "--address", "198.51.100.1/24", "--address", "198.51.100.2/24")
    assert "half-life = 3s\n" in printed
    assert "address = 198.51.100.1/24,198.51.100.2/24\n" in printed


def test_a_relative_path_counts_from_the_folder_of_the_file(check, tmp_path, certificates):
    shutil.copy(certificates.path("ca"), tmp_path)
    printed = check("[tls]\nca = ca.pem\npeer-name = radio\n[modem 192.0.2.2]\ntls.ca = ca.pem\n")
    assert printed.count(f"ca = {tmp_path}/ca.pem\n") == 2
    assert "peer-name = radio\n" in printed


@pytest.mark.parametrize("text, line, wanted", [
    ("[dampening]\n\nhalflife = 1s", 3, "dampening.halflife: no such setting; the nearest is "
                                        "dampening.half-life"),
    ("[dampning]\nreuse = 1", 2, "the nearest is dampening.reuse"),
    ("settle = 1s", 1, "the nearest is hysteresis.settle"),
    ("[port g0]\nadress = 192.0.2.1/24", 2, "the nearest is address"),
    ("[port g0]\nudp.port = 1", 2, "udp.port: no such setting"),
    ("[modem ::2]\nca = x", 2, "the nearest is tls.ca"),
    ("[modem 192.0.2.2]\n\n[dlep]", 1, "connect = on"),
    ("[modem radio]\nconnect = on", 1, "'radio' is not a modem's"),
    ("[port]\ndevice = g0", 1, "needs a name"),
    ("[dlep\nport = 1", 1, "[NAME]"),
    ("[dlep]\n  port = 1\n  discovery\nport = x", 3, "'discovery' is neither"),
    ("[hysteresis]\nsettle = 5", 2, "hysteresis.settle: '5' is not a time"),
    ("[access]\nallow = ::/0\nAllow = 0.0.0.0/0", 3, "line 2 has set it already"),
    ('[dlep]\npeer-type = 19" rack # ours', 2, "quote is not closed"),
    ("[dlep]\npeer-type = 'a #1'", 2, "double quotes"),
    ("[dlep]\npeer-type = " + "x" * 5000, 2, "longer than"),
], ids=lambda value: str(value)[:20])
def test_a_mistake_is_told_with_its_line(check, text, line, wanted):
    error = check(text, code=1)
    assert f"a.conf:{line}: " in error and wanted in error


def test_a_missing_file_is_named():
    assert "/none.conf: No such file" in dlepgw("--config", "/none.conf", "--check", code=1)


def test_the_reference_is_current_and_has_every_setting():
    tables = dlepgw("--help-markdown")
    assert len(re.findall(r"^\| `\w+\.[\w-]+` \|", tables, re.M)) == dlepgw("--check").count(" =")
    assert (ROOT / "docs/settings.md").read_text().endswith(tables), \
        "docs/settings.md must end with the output of dlepgw --help-markdown"


@pytest.mark.parametrize("arguments, message", [
    ("--set gateway.group=no-such-group", "no group"),
    ("--set gateway.user=no-such-user", "no user"),
    ("--set gateway.user=root", "is root"),
    ("--set workers.cpus=1023", "CPU 1023"),
    ("--modem 192.0.2.2%g9", "no port"),
    ("--interface g1 --address 198.51.100.1/24 --modem 203.0.113.2", "no port"),
])
def test_a_check_fails_what_a_start_would(arguments, message):
    assert message in dlepgw("--check", "--interface", "g0", "--address", "192.0.2.1/24",
                             *arguments.split(), code=1)


@pytest.mark.kernel_only
def test_a_check_fails_a_listener_on_a_foreign_address(rig, link):
    gateway = rig.gateway("--check", settings={"metrics.listen": "203.0.113.9:9854"}, start=False)
    assert "not an address of this machine" in gateway.refusal()
