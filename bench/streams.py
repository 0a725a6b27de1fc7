"""Traffic for the routing lab. It runs in a namespace, and takes a line at a time on stdin.

send HOST       for each line `SECONDS BULK_BPS`, sends voice and bulk, and prints how much
receive         for each line, prints what has arrived since the last
capture MAC     for each line, prints the lengths of the wire's frames to MAC since the last
"""
import json
import select
import socket
import struct
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from statistics import median

VOICE_PORT, BULK_PORT = 5004, 5001
VOICE_BYTES, BULK_BYTES, HEADER_BYTES = 160, 1200, 42
VOICE_PER_S = 50
EXPEDITED = 46 << 2
ETH_P_ALL, SO_SNDBUFFORCE, SO_RCVBUFFORCE, SO_TIMESTAMPNS = 3, 32, 33, 35
STAMP, TIMESPEC = struct.Struct("q"), struct.Struct("qq")


def send(host: str) -> None:
    voice, bulk = (socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) for _ in range(2))
    voice.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, EXPEDITED)
    with suppress(PermissionError):  # so that a full queue drops, and does not hold the sender back
        bulk.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 1 << 26)
    for line in sys.stdin:
        seconds, bulk_bps = map(float, line.split())
        streams = [(voice, VOICE_PORT, VOICE_BYTES, VOICE_PER_S),
                   (bulk, BULK_PORT, BULK_BYTES, bulk_bps / 8 / (BULK_BYTES + HEADER_BYTES))]
        counts, start = [0, 0], time.monotonic()
        while (elapsed := time.monotonic() - start) < seconds:
            for i, (source, port, size, per_s) in enumerate(streams):
                while counts[i] < elapsed * per_s:
                    counts[i] += 1
                    with suppress(OSError):  # there may be no route just now
                        source.sendto(STAMP.pack(time.time_ns()).ljust(size), (host, port))
            time.sleep(0.001)
        print(json.dumps({"voice": counts[0], "bulk": counts[1]}), flush=True)


def serve(sinks: list[socket.socket],
          summary: Callable[[list[tuple[int, bytes]]], dict[str, object]]) -> None:
    """Collects packets with the kernel's time of their arrival, on the wall clock."""
    packets: list[tuple[int, bytes]] = []
    for sink in sinks:
        sink.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        with suppress(PermissionError):
            sink.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)
    print("{}", flush=True)
    while True:
        ready = select.select([*sinks, sys.stdin], [], [])[0]
        for sink in set(sinks).intersection(ready):
            data, [(_, _, stamp)], _, _ = sink.recvmsg(2048, 64)
            seconds, nanoseconds = TIMESPEC.unpack(stamp)
            packets.append((seconds * 10**9 + nanoseconds, data))
        if ready == [sys.stdin]:
            if not sys.stdin.readline():
                return
            print(json.dumps(summary(packets)), flush=True)
            packets.clear()


def receive() -> None:
    def summary(packets: list[tuple[int, bytes]]) -> dict[str, object]:
        delays = [(arrival - STAMP.unpack_from(data)[0]) / 1e3 for arrival, data in packets
                  if len(data) == VOICE_BYTES]
        return {"voice": len(delays), "bulk": len(packets) - len(delays),
                "p50_us": median(delays or [0]), "max_us": max(delays, default=0)}
    sinks = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(2)]
    for sink, port in zip(sinks, (VOICE_PORT, BULK_PORT)):
        sink.bind(("", port))
    serve(sinks, summary)


def capture(mac: str) -> None:
    def summary(packets: list[tuple[int, bytes]]) -> dict[str, object]:
        return {"lengths": [len(data) for _, data in packets if data[:6].hex(":") == mac]}
    sink = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    sink.bind(("wire", ETH_P_ALL))
    serve([sink], summary)


if __name__ == "__main__":
    ROLES: dict[str, Callable[..., None]] = {"send": send, "receive": receive, "capture": capture}
    ROLES[sys.argv[1]](*sys.argv[2:])
