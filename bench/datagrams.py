"""User traffic for the `shared-link` scenario: UDP that one end sends and the other echoes.

    python3 datagrams.py echo ADDRESS
    python3 datagrams.py send ADDRESS SECONDS
"""
import json
import socket
import sys
import time
from contextlib import suppress

PORT = 5001
PAYLOAD = bytes(1200)
BURST = 32  # fits a socket's default buffer, so that any loss is the link's
PATIENCE_S = 0.5


def echo(udp: socket.socket, address: str) -> None:
    udp.bind((address, PORT))
    print("{}", flush=True)
    while True:
        udp.sendto(*udp.recvfrom(len(PAYLOAD)))


def send(udp: socket.socket, address: str, seconds: float) -> None:
    udp.settimeout(PATIENCE_S)
    sent = echoed = 0
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        sent += BURST
        with suppress(TimeoutError):
            for _ in range(BURST):
                udp.sendto(PAYLOAD, (address, PORT))
            while echoed < sent:
                echoed += udp.recv(len(PAYLOAD)) == PAYLOAD
    print(json.dumps({"sent": sent, "echoed": echoed}))


if __name__ == "__main__":
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as own:
        if sys.argv[1] == "echo":
            echo(own, sys.argv[2])
        else:
            send(own, sys.argv[2], float(sys.argv[3]))
