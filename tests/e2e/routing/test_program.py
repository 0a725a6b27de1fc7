"""dlep-route's command line, its example file, its unit and its page."""
import pathlib
import re
import subprocess

import pytest

from bench.lab import GUIDE, guide_files
from rig.gateway import BUILD

ROOT = pathlib.Path(__file__).parents[3]
PROGRAM = BUILD / "app/dlep-route/dlep-route"


def run(*words, code=0, wrapper=()):
    done = subprocess.run([*wrapper, PROGRAM, *words], capture_output=True, text=True, timeout=30)
    assert done.returncode == code, done.stderr
    return done.stdout + done.stderr


def test_check_prints_settings_that_read_back_the_same(tmp_path):
    example = ROOT / "app/dlep-route/dlep-route.conf"
    assert run("--check", "--config", example) == run("--check")
    (tmp_path / "all.conf").write_text(re.sub(r"(?m)^;", "", example.read_text()))
    printed = run("--check", "--set=shaping.assured=8-10", "--set=interface.eth1.prefix=r1",
                  "--name=gw", "--config", tmp_path / "all.conf")
    assert all(part in printed for part in ("= eth1.20", "= 8,9,10", "= r1", "name = gw"))
    (tmp_path / "printed.conf").write_text(printed)
    assert run("--check", "--config", tmp_path / "printed.conf") == printed


@pytest.mark.parametrize("word, complaint", [
    ("--set=routes.tabel=1", "routes.table"), ("--set=routes.protocol=2", "routes.protocol"),
    ("--set=routes.protocol=188", "another program's"), ("--set=routes.table=255", "local"),
    ("--set=shaping.expedited=64", "DSCP"), ("--set=shaping.share=0", "above 0"),
    ("--set=interfaces.prefix=abc", "letter"), ("--set=interfaces.prefix=", "letter"),
    ("--set=modem.east.interface=eth0", "ADDRESS"), ("--set=modem.%g0.interface=a\"b", "name"),
    ("--set=radio.02:00.router=02:00:00:00:00:01", "MAC"), ("--set=frr.daemons=bgpd", "ospfd"),
    ("--name=../x", "gateway.name"), ("--config=/nonexistent", "/nonexistent"),
    ("--config", "needs a value"), ("--nonsense", "--help"), ("shw", "shw"), ("--json", "show"),
])
def test_a_mistake_gets_one_line(word, complaint):
    [line] = run("--check", word, code=2).splitlines()
    assert complaint in line


def test_without_its_capability_it_says_which():
    assert "CAP_NET_ADMIN" in run(code=1, wrapper=["setpriv", "--bounding-set", "-net_admin"])


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = tmp_path / "dlep-route.service"
    unit.write_text(re.sub(r"=\S+/dlep-route --", f"={PROGRAM} --",
                           (PROGRAM.parent / unit.name).read_text()))
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", unit], capture_output=True,
                          text=True)
    assert done.returncode == 0 and "dlep-route" not in done.stderr, done.stderr


def test_the_page_ends_with_the_settings():
    assert (ROOT / "docs/route.md").read_text().endswith(run("--help-markdown"))


def test_the_lab_finds_every_file_of_the_guide():
    text = GUIDE.read_text()
    found = "".join(guide_files(*re.findall(r"(?m)^## (.*)", text)).values())
    blocks = re.findall(r"(?ms)^```\w*\n(.*?)^```", text)
    assert blocks and [block for block in blocks if block not in found] == []
