"""./dev demo routing: FRR's OSPF follows a fade and a lost link, with voice across the ring."""
import time
from contextlib import ExitStack

from .lab import FRR_OSPF, GOOD, POOR, Lab, Streams
from .process import Failure

TICK_S = 0.5
LONGEST_ACT_TICKS = 60


def _tick(lab: Lab, streams: Streams) -> int:
    first = lab.routers[1]
    streams.begin(TICK_S)
    sent, arrived = streams.end()["voice"], streams.arrivals()["voice"]
    states = {row["interface"]: row["state"] for row in first.show("interfaces")}
    costs = {row["interface"]: row["cost"] for row in first.show("costs")}
    number = first.next_router(lab.routers[4].address)
    print("    " + "".join(
        f"to router {far}: " + (f"cost {costs.get(radio.peer_interface, 0):<6}"
                                if states.get(radio.peer_interface) == "up" else "no carrier ")
        for far, radio in first.radios.items())
        + f" route by router {number or '-'}   voice {arrived:2} of {sent}", flush=True)
    return number


def _until(lab: Lab, streams: Streams, number: int, least_ticks: int = 2) -> None:
    for tick in range(1, LONGEST_ACT_TICKS):
        if _tick(lab, streams) == number and tick >= least_ticks:
            return
    raise Failure(f"the route never moved to router {number}")


def show() -> None:
    print("Starting four routers in a ring, each with dlepgw, dlep-route, FRR and two radios.",
          flush=True)
    with ExitStack() as stack:
        lab = Lab(stack, [FRR_OSPF]).start().up()
        lab.await_best_paths()
        first, last = lab.routers[1], lab.routers[4]
        radio, streams = first.radios[2], Streams(first, last)
        print("\nRouter 1 sends voice to router 4. The way by router 2 is the cheaper one.")
        _until(lab, streams, 2)
        print("\nThat link fades. Its OSPF cost rises, and the route moves.")
        radio.tell("fade", "3s", POOR)
        _until(lab, streams, 3, 8)
        print("\nIt recovers.")
        radio.tell("update", GOOD)
        _until(lab, streams, 2)
        print("\nNow it falls silent, and the modems say so. OSPF alone would take 40 s to notice.")
        with first.watching() as monitor:
            _tick(lab, streams)
            radio.set_silent(True)
            start_ns = time.monotonic_ns()
            radio.tell("down")
            radio.far.tell("down")
            took_ms = (monitor.await_change(last.address, first.radios[3]) - start_ns) / 1e6
        _until(lab, streams, 3)
        print(f"\nThe kernel had OSPF's new route {took_ms:.0f} ms after the modem's Down. "
              "docs/guide/routing.md has the configuration.")
