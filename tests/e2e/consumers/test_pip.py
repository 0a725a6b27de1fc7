"""pip builds the module from the checkout, with no network and none of the gateway's libraries."""
import os
import subprocess
import sys

import pytest

from rig import MAC
from rig.consumers import ROOT, entering
from rig.waiting import until

pytestmark = pytest.mark.kernel_only


def test_pip_installs_the_module_and_the_controller_into_a_virtual_environment(rig, link, tmp_path):
    environment = {**os.environ, "DLEPGW_DIR": str(rig.folder), "PYTHONPATH": "",
                   "PKG_CONFIG_LIBDIR": str(tmp_path)}

    def run(*command):
        done = subprocess.run([*entering(rig.router), *command], env=environment, cwd=tmp_path,
                              capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python = tmp_path / "venv/bin/python"
    run(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", "venv")
    run(python, "-m", "pip", "install", "--no-index", "--no-build-isolation", "--ignore-installed",
        "--no-cache-dir", "--no-compile", "--config-settings=setup-args=-Doptimization=0", ROOT)
    gateway, session = rig.session(link)
    session.up(MAC)
    until(gateway.published)
    path, mac = run(python, "-c", "import dlepfeed; print(dlepfeed._native.__file__, "
                    f"dlepfeed.snapshot('{gateway.name}').links[0].mac)").split()
    assert path.startswith(str(tmp_path)) and mac == MAC
    assert "libdlepfeed" not in run("ldd", path)
    assert "port = a" in run(python.with_name("dlep-steer"), "--check", "--dlep-port=%g0=a")
