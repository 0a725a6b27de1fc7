"""The demo: a gateway, a restless fleet and a consumer, over memif."""
import argparse
import signal
import sys
import time

from . import demo_sdn
from .process import Failure
from .rig import Rig, Setup, running

SECONDS = 10
SETUP = Setup(
    modems=100, destinations=1000, consumers=1, spin=False,
    fleet={"rate": "1M", "per-write": "24", "addresses": "1", "flap-rate": "1000",
           "flappers": "0.5%", "fade-rate": "100"},
    # Shorter than the defaults, so that the feed converges soon after the load ends.
    settings={"hysteresis.settle": "3s", "dampening.half-life": "1s",
              "dampening.max-suppress": "4s"})
COLUMNS = {"updates_in": "updates in", "updates_published": "updates published",
           "flaps_suppressed": "flaps suppressed"}


def show_load(rig: Rig) -> None:
    print("\nsecond" + "".join(f"{title:>20}" for title in COLUMNS.values()))
    before = rig.counters()
    rig.tell("start")
    start = time.monotonic()
    for second in range(1, SECONDS + 1):
        time.sleep(max(0.0, start + second - time.monotonic()))
        now = rig.counters()
        print(f"{second:6}" + "".join(f"{now[key] - before[key]:20,}" for key in COLUMNS),
              flush=True)
        before = now


def main() -> int:
    parser = argparse.ArgumentParser(prog="./dev demo", description=__doc__)
    parser.add_argument("which", nargs="?", choices=["sdn"],
                        help="instead, a failover on an OpenFlow switch")
    sdn = parser.parse_args().which
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if sdn:
            demo_sdn.show()
            return 0
        print(f"Starting dlepgw, a consumer of its feed, and {SETUP.modems} modems with "
              f"{SETUP.destinations:,} destinations each.", flush=True)
        with running(SETUP) as rig:
            print(f"All are up. Their links now jitter, fade and flap for {SECONDS} s.")
            show_load(rig)
            print("\nThe load has stopped. Waiting for held and suppressed changes.", flush=True)
            rig.verify()
            view = rig.ask_consumer("d")
    except Failure as failure:
        print(f"The demo failed: {failure}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nStopped.", file=sys.stderr)
        return 128 + signal.SIGINT
    print(f"The consumer's view equals the simulator's truth: {view['modems']} modems, "
          f"{view['destinations']:,} destinations, digest {view['digest']}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
