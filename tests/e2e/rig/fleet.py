"""Many modems at once, from dlepsim."""
import subprocess

from .gateway import program


def start_fleet(rig, modems, destinations):
    """On a link of its own, with the modems from 198.18.0.1 on. It reads a scenario from stdin."""
    link = rig.link(router=["198.19.255.1/15"], modems=["198.18.0.1/15"])
    link.far.ip("route add local 198.18.0.0/16 dev lo")
    with link.far.entered():
        fleet = subprocess.Popen(
            [*program("dlepsim"), "--io", "kernel", "--interface", "m0", "--address",
             "198.18.0.1/15", "--modems", str(modems), "--destinations", str(destinations),
             "--scenario", "-", "--progress", "0", "--heartbeat", "60s"],
            stdin=subprocess.PIPE, text=True, bufsize=1)
    rig.enter_context(fleet)
    rig.callback(fleet.kill)
    return fleet
