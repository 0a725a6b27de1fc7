"""./dev demo sdn: two radios reach one destination, and dlep-steer keeps frames on the better."""
import json
import os
import signal
import time
from pathlib import Path

from .controllers import GOOD, MAC, steered
from .network import FIRST_MODEM
from .process import Failure
from .rig import Rig
from .switch import FALLBACK, RADIOS, Switch

GRACE_S = 2
TICK_S = 0.5
LONGEST_ACT_TICKS = 60


def _links(rig: Rig) -> list[str]:
    """What the feed says of each radio."""
    try:
        events = [json.loads(line) for line in rig.dlepctl("watch", "--once").splitlines()]
    except Failure:
        return ["no gateway"] * len(RADIOS)
    found = {event["modem"]: event["metrics"] for event in events if event.get("mac") == MAC}
    return [f"{metrics['cdrt'] / 1e6:4.1f} Mb/s {metrics['latency'] / 1e3:4.1f} ms "
            f"q{metrics['rlqr']}" if metrics else "down"
            for metrics in (found.get(str(FIRST_MODEM + i)) for i in range(len(RADIOS)))]


def _tick(rig: Rig, switch: Switch) -> str:
    time.sleep(TICK_S)
    links, port = _links(rig), switch.exit_of(MAC)
    print("    " + "".join(f"{name}: {link:26}" for name, link in zip(RADIOS, links))
          + f"frames -> {port}", flush=True)
    return port


def _until(rig: Rig, switch: Switch, port: str) -> None:
    if not any(_tick(rig, switch) == port for _ in range(LONGEST_ACT_TICKS)):
        raise Failure(f"the frames never moved to {port}")


def show() -> None:
    print("Starting dlepgw, two modems, a private Open vSwitch and dlep-steer.", flush=True)
    with steered({}, f"--dlep-grace={GRACE_S}") as (rig, switch):
        print(f"\nBoth radios reach {MAC}.")
        _until(rig, switch, RADIOS[0])
        print("\nThe first fades, and the frames move.")
        rig.tell(f"fade {MAC} 2s cdrt=1M latency=40ms rlqr=30")
        _until(rig, switch, RADIOS[1])
        print("\nIt flaps between excellent and gone, and they stay put.")
        rig.tell(*[f"down {MAC}", "wait 400ms", f"up {MAC} {GOOD}", "wait 400ms"] * 4)
        if {_tick(rig, switch) for _ in range(6)} != {RADIOS[1]}:
            raise Failure("the frames followed a flap")
        print(f"\nThe gateway dies. The flow stays for its grace of {GRACE_S} s, and then goes.")
        os.kill(rig.router.pid, signal.SIGKILL)
        rig.router.stop()
        for path in Path(os.environ.get("DLEPGW_DIR") or "/dev/shm").glob(f"dlepgw.{rig.name}.*"):
            path.unlink()
        _until(rig, switch, FALLBACK)
