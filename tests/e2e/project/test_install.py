"""What is installed beside the programs: the example file, the unit and the completion."""
import pathlib
import re
import subprocess

import pytest

from rig.gateway import BUILD

APP = pathlib.Path(__file__).parents[3] / "app"
DLEPGW = BUILD / "app/dlepgw/dlepgw"


def test_the_example_file_has_the_defaults_and_each_of_its_examples_is_valid(tmp_path):
    def check(*arguments):
        return subprocess.check_output([DLEPGW, "--check", *arguments], text=True)
    example = APP / "dlepgw/dlepgw.conf"
    assert check("--config", example) == check()
    # Its CPUs may not exist here, which the check would refuse.
    (tmp_path / "all.conf").write_text(re.sub(r"(?m)^;(?!cpus)", "", example.read_text()))
    assert "[port.radios]" in check("--config", tmp_path / "all.conf")


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = (BUILD / "app/dlepgw/dlepgw.service").read_text()
    (tmp_path / "dlepgw.service").write_text(re.sub(r"=\S+/dlepgw --", f"={DLEPGW} --", unit))
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", tmp_path / "dlepgw.service"],
                          capture_output=True, text=True)
    assert done.returncode == 0 and "dlepgw" not in done.stderr, done.stderr


@pytest.mark.parametrize("name, previous, current, wanted", [
    ("dlepgw", "dlepgw", "--con", "--config"),
    ("dlepgw", "--set", "dampening.h", "dampening.half-life="),
    ("dlepctl", "dlepctl", "cap", "capture"),
    ("dlepctl", "show", "mod", "modem modems"),
    ("dlepsim", "dlepsim", "--scen", "--scenario"),
])
def test_bash_completes(name, previous, current, wanted):
    script = 'compopt() { :; }; . "$0"; _dlepgw "$@"; echo "${COMPREPLY[@]}"'
    assert subprocess.check_output(["bash", "-c", script, APP / "completion.bash",
                                    BUILD / "app" / name / name, current, previous],
                                   text=True) == wanted + "\n"
