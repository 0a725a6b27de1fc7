"""Runs in a switch's namespace, and finds out by which port frames to a MAC leave it.

    traffic.py ENTRANCE EXIT...

A line "MAC" on standard input sends one frame. "MAC EXIT" sends until one takes that exit.
"""
import itertools
import json
import select
import socket
import sys
import time

ETHERTYPE = 0x88b5  # for local experiments
SOURCE = bytes.fromhex("00005e005301")
LOST_S = 0.5
PAUSE_S = 0.0002
PATIENCE_S = 60


def _socket(interface: str) -> socket.socket:
    made = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    made.bind((interface, ETHERTYPE))
    return made


def _exit_of(frame: bytes, entrance: socket.socket, exits: dict[socket.socket, str]) -> str | None:
    entrance.send(frame)
    while ready := select.select(list(exits), [], [], LOST_S)[0]:
        if ready[0].recv(len(frame)) == frame:
            return exits[ready[0]]
    return None


def main() -> None:
    entrance = _socket(sys.argv[1])
    exits = {_socket(name): name for name in sys.argv[2:]}
    numbers = itertools.count()
    for line in sys.stdin:
        mac, *wanted = line.split()
        header = bytes.fromhex(mac.replace(":", "")) + SOURCE + ETHERTYPE.to_bytes(2, "big")
        deadline = time.monotonic() + PATIENCE_S
        while True:
            taken = _exit_of(header + next(numbers).to_bytes(46, "big"), entrance, exits)
            if taken in (wanted or exits.values()) or time.monotonic() > deadline:
                break
            time.sleep(PAUSE_S)
        print(json.dumps({"exit": taken, "time_ns": time.monotonic_ns()}), flush=True)


if __name__ == "__main__":
    main()
