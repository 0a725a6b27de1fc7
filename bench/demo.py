"""The demo: modems, a link that fades, one that flaps, and then a large fleet, over memif."""
import argparse
import select
import signal
import subprocess
import sys
import textwrap
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from . import demo_page, demo_routing, demo_sdn
from .network import FIRST_MODEM
from .process import Failure, output, program
from .rig import Rig, Setup, running

# Penalties decay faster than by default, so that nobody has to wait long.
FEW = Setup(modems=3, destinations=2, spin=False,
            settings={"dampening.half-life": "3s", "dampening.max-suppress": "12s"})
FADING, FLAPPING = "02:00:00:00:01:01", "02:00:00:00:01:02"
GOOD = "cdrr=50M cdrt=40M latency=2ms rlqr=100"
FLAPS = 5
PAUSE_S = 0.2
PATIENCE_S = 30.0

SECONDS = 3
MANY = Setup(modems=100, destinations=1000, consumers=1, spin=False,
             fleet={"rate": "1M", "per-write": "24", "flap-rate": "1000", "flappers": "0.5%"},
             settings={"hysteresis.settle": "2s", "dampening.half-life": "500ms",
                       "dampening.max-suppress": "2s"})
COLUMNS = {"updates_in": "updates in", "updates_published": "updates published",
           "flaps_suppressed": "flaps suppressed"}

NEXT = """
What to try next:

    docs/guide/getting-started.md   start a fleet that keeps running, and explore it
    ./dev demo page                 go straight to the status page
    ./dev demo sdn                  watch an OpenFlow switch fail over between two radios
    ./dev demo routing              watch FRR's OSPF follow a fade and a lost link
    ./dev bench --quick radio       measure the gateway on this machine"""


def say(text: str) -> None:
    print("\n" + textwrap.fill(text, 80) + "\n", flush=True)


def dlepctl(rig: Rig, *words: str) -> list[str]:
    """Prints the command as a user would type it, and returns it whole."""
    print("    $ dlepctl", *words, flush=True)
    return [program("dlepctl"), "--name", rig.name, *words]


def show(rig: Rig, *words: str) -> None:
    print(textwrap.indent(output(dlepctl(rig, "show", *words)), "    "), end="", flush=True)


def relay(watch: IO[bytes], last: str = "") -> None:
    """Prints lines up to the first that has the word `last`, or without one until they pause."""
    while select.select([watch], [], [], PATIENCE_S if last else PAUSE_S)[0]:
        line = watch.readline().decode()
        if not line:
            break
        print("    " + line, end="", flush=True)
        if last in line.split():
            return
    if last:
        raise Failure(f"dlepctl watch never printed '{last}'")


@contextmanager
def watching(rig: Rig, mac: str) -> Iterator[IO[bytes]]:
    """The output of `dlepctl watch` for one link, after its present state."""
    command = dlepctl(rig, "watch", "--modem", str(FIRST_MODEM), "--mac", mac)
    with subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0) as watch:
        try:
            assert watch.stdout
            relay(watch.stdout, "synced")
            yield watch.stdout
        finally:
            watch.terminate()


def show_fade(rig: Rig) -> None:
    say("A link fades, and is lost. Its modem reports ten times per second, but controllers "
        "hear only of the changes that are large enough to matter.")
    with watching(rig, FADING) as lines:
        before = rig.counters()
        rig.tell(f"fade {FADING} 3s cdrr=20M cdrt=16M latency=4ms rlqr=70", f"down {FADING}")
        relay(lines, "down")
    after = rig.counters()
    reported, published = (after[name] - before[name]
                           for name in ("updates_in", "updates_published"))
    print(f"\nThe gateway published {published} of the {reported} updates.")


def show_flaps(rig: Rig) -> None:
    say(f"Another link goes down and up {FLAPS} times. Each Down adds to its penalty, and soon "
        "the gateway withholds the link from controllers.")
    with watching(rig, FLAPPING) as lines:
        flap = f"down {FLAPPING}", "wait 150ms", f"up {FLAPPING} {GOOD}", "wait 150ms"
        rig.ask(*flap * FLAPS, "sync")
        relay(lines)
        show(rig, "destinations", "--suppressed")
        say("The link is steady now, and comes back when its penalty has decayed.")
        relay(lines, "up")


def show_few() -> None:
    say(f"A gateway discovers {FEW.modems} simulated modems, which report their links.")
    with running(FEW) as rig:
        rig.ask(f"up {FADING} {GOOD}", f"up {FLAPPING} {GOOD}", "sync")
        show(rig, "modems")
        show(rig, "destinations", "--sort", "mac")
        show_fade(rig)
        show_flaps(rig)


def show_many() -> None:
    say(f"Now {MANY.modems} modems with {MANY.destinations:,} links each jitter and flap.")
    with running(demo_page.with_page(MANY)) as rig:
        print(f"    status page: {demo_page.url_of(rig)}\n")
        print("    second" + "".join(f"{title:>20}" for title in COLUMNS.values()))
        before = rig.counters()
        rig.tell("start")
        start = time.monotonic()
        for second in range(1, SECONDS + 1):
            time.sleep(max(0.0, start + second - time.monotonic()))
            now = rig.counters()
            print(f"{second:10}" + "".join(f"{now[key] - before[key]:20,}" for key in COLUMNS),
                  flush=True)
            before = now
        rig.verify()
        view = rig.ask_consumer("d")
    print(f"\nAfterwards a consumer's view of all {view['destinations']:,} links equals the "
          "simulator's truth.")


def main() -> int:
    parser = argparse.ArgumentParser(prog="./dev demo", description=__doc__)
    parser.add_argument("which", nargs="?", choices=["page", "sdn", "routing"],
                        help="instead, only the status page, or a failover on an OpenFlow switch "
                             "or with FRR's OSPF")
    which = parser.parse_args().which
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if which == "page":
            demo_page.show()
        elif which == "sdn":
            demo_sdn.show()
        elif which == "routing":
            demo_routing.show()
        else:
            show_few()
            show_many()
            if sys.stdin.isatty():  # nobody else could end it
                demo_page.show()
            print(NEXT)
    except Failure as failure:
        print(f"The demo failed: {failure}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nStopped.", file=sys.stderr)
        return 128 + signal.SIGINT
    return 0


if __name__ == "__main__":
    sys.exit(main())
