"""Below the sockets: captures and tshark, packets made by hand, and VLAN tags."""
import contextlib
import fcntl
import os
import socket
import struct
import subprocess

from .modem import family_of, set_ttl
from .network import FAR_END, Namespace
from .waiting import PATIENCE_S, Pump

ETH_P_ALL = 3
ETH_P_8021Q = 0x8100
MACS = 12  # the bytes before the EtherType
ETHERNET_HEADER = 14
SOL_PACKET, PACKET_AUXDATA = 263, 8
TUNSETIFF, IFF_TAP, IFF_NO_PI = 0x400454CA, 0x0002, 0x1000
LARGEST_FRAME = 65600
ICMP_ECHO = {socket.AF_INET: (socket.IPPROTO_ICMP, 8, 0),
             socket.AF_INET6: (socket.IPPROTO_ICMPV6, 128, 129)}


def _packet_socket(link):
    sock = link.far.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    sock.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
    sock.bind((FAR_END, ETH_P_ALL))
    return sock


def checksum(data):
    """RFC 1071."""
    total = sum(struct.unpack(f"!{(len(data) + 1) // 2}H", data + b"\0" * (len(data) % 2)))
    return (0xFFFF - (total % 0xFFFF or 0xFFFF)).to_bytes(2, "big")


class Capture:
    """Collects in `frames` what the router sends on a link."""

    def __init__(self, link):
        self.frames = []
        self._socket = _packet_socket(link)
        self._pump = Pump({self._socket: self._take})

    def _take(self):
        frame, (_, _, direction, _, _) = self._socket.recvfrom(LARGEST_FRAME)
        if direction != socket.PACKET_OUTGOING:
            self.frames.append(frame)

    def tcp4(self):
        """(sequence, acknowledgement, payload) of each TCP segment over IPv4."""
        segments = []
        for frame in list(self.frames):
            packet = frame[ETHERNET_HEADER:]
            if frame[MACS:ETHERNET_HEADER] == b"\x08\x00" and packet[9] == socket.IPPROTO_TCP:
                tcp = packet[(packet[0] & 15) * 4:int.from_bytes(packet[2:4], "big")]
                segments.append((*struct.unpack_from("!II", tcp, 4), tcp[(tcp[12] >> 4) * 4:]))
        return segments

    def dissect(self, folder, *fields):
        """For each frame, a dictionary of what tshark says of these fields, checksums verified."""
        path = folder / "capture.pcap"
        path.write_bytes(struct.pack("=IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, LARGEST_FRAME, 1) +
                         b"".join(struct.pack("=IIII", n, 0, len(frame), len(frame)) + frame
                                  for n, frame in enumerate(list(self.frames))))
        command = ["tshark", "-n", "-r", path, "-T", "fields"]
        command += [f"-o{protocol}.check_checksum:TRUE" for protocol in ("ip", "tcp", "udp")]
        command += [f"-e{field}" for field in fields]
        output = subprocess.run(command, capture_output=True, text=True, check=True,
                                timeout=2 * PATIENCE_S).stdout
        return [dict(zip(fields, line.split("\t"))) for line in output.splitlines()]

    def close(self):
        self._pump.close()
        self._socket.close()


def inject_tcp4(link, session, sequence, acknowledgement, payload, ttl):
    """Sends a segment of a session's connection behind the back of the modem's own TCP."""
    (source, source_port), (target, target_port) = (session.socket.getsockname(),
                                                    session.socket.getpeername())
    ack_with_no_options = 0x5010
    head = struct.pack("!HHIIHH", source_port, target_port, sequence % 2**32, acknowledgement,
                       ack_with_no_options, 0xFFFF)
    tail = b"\0\0" + payload
    pseudo = socket.inet_aton(source) + socket.inet_aton(target) + struct.pack(
        "!HH", socket.IPPROTO_TCP, len(head) + 2 + len(tail))
    with link.far.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_TCP) as raw:
        set_ttl(raw, ttl)
        raw.bind((source, 0))
        raw.sendto(head + checksum(pseudo + head + tail) + tail, (target, 0))


def ping(link, host, payload=b"are you there"):
    """Whether one echo request from the modems' side is answered, intact, within a second."""
    protocol, request, reply = ICMP_ECHO[family_of(host)]
    link.far.sysctl("ipv4/ping_group_range", "0 0")
    with link.far.socket(family_of(host), socket.SOCK_DGRAM, protocol) as sock:
        sock.settimeout(1)
        sock.sendto(struct.pack("!B7x", request) + payload,
                    (host, 0, 0, link.far.index(FAR_END)) if ":" in host else (host, 0))
        with contextlib.suppress(TimeoutError):
            answer = sock.recv(LARGEST_FRAME)
            return answer[0] == reply and answer[8:] == payload
    return False


class Vlan:
    """An 802.1Q VLAN on a link, which modems use like a link of their own.

    A thread tags and untags frames between the trunk and a tap, since not every kernel can.
    """

    def __init__(self, trunk, vlan_id, modem_addresses):
        self.far = Namespace()
        self._id = vlan_id
        with self.far.entered():
            self._tap = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(self._tap, TUNSETIFF,
                    struct.pack("16sH22x", FAR_END.encode(), IFF_TAP | IFF_NO_PI))
        self.far.bring_up(FAR_END, modem_addresses)
        self.far.await_ready(FAR_END)
        self._trunk = _packet_socket(trunk)
        self._pump = Pump({self._tap: self._tag, self._trunk: self._untag})

    def _tag(self):
        frame = os.read(self._tap, LARGEST_FRAME)
        self._trunk.send(frame[:MACS] + struct.pack("!HH", ETH_P_8021Q, self._id) + frame[MACS:])

    def _untag(self):
        # Linux has already moved the tag from the frame to struct tpacket_auxdata.
        frame, [(_, _, auxiliary)], _, source = self._trunk.recvmsg(LARGEST_FRAME, 64)
        tag = struct.unpack_from("16xH", auxiliary)[0]
        if source[2] != socket.PACKET_OUTGOING and tag & 0xFFF == self._id:
            os.write(self._tap, frame)

    def close(self):
        self._pump.close()
        self._trunk.close()
        os.close(self._tap)
        self.far.close()
