"""Our RFC 5444 reader and writer against tshark, field by field."""
import ipaddress
import json
import os
import pathlib
import random
import struct
import subprocess
from xml.etree import ElementTree

import pytest

from rig.gateway import BUILD

DUMP = BUILD / "tests/unit/rfc5444/rfc5444-dump"


def random_tlvs(rand, count=0):
    """A TLV block in any form that section 5.4 allows. `count` is that of its addresses."""
    tlvs = b""
    for _ in range(rand.randrange(4)):
        flags, fields, covered = rand.choice([0, 0x80]), [], max(count, 1)
        if flags:
            fields.append(rand.randrange(256))
        if count and (index := rand.choice([0, 0x40, 0x20])):
            first, last = sorted(rand.randrange(count) for _ in range(2))
            flags, covered = flags | index, 1 if index == 0x40 else last - first + 1
            fields += [first] if index == 0x40 else [first, last]
        value = b""
        if rand.random() < 0.8:
            several = count and not flags & 0x40 and rand.random() < 0.5
            value = rand.randbytes(rand.randint(1, 3) * covered if several
                                   else rand.choice([0, 1, 6, 255, 256]))
            long = len(value) > 255 or rand.random() < 0.2
            flags |= 0x10 | 0x08 * long | 0x04 * several
            value = len(value).to_bytes(1 + long, "big") + value
        tlvs += bytes([rand.randrange(128, 256), flags, *fields]) + value
    return struct.pack("!H", len(tlvs)) + tlvs


def random_block(rand, length):
    """tshark takes a head or a tail of the whole length for an error, so a byte of mid stays."""
    count = rand.choice([1, 2, 3, 9])
    flags = rand.choice([0, 0x80]) | rand.choice([0, 0x40, 0x20]) | rand.choice([0, 0x10, 0x08])
    head = rand.randrange(length) if flags & 0x80 else 0
    tail = rand.randrange(length - head) if flags & 0x60 else 0
    lengths = count if flags & 0x08 else 1 if flags & 0x10 else 0
    return (bytes([count, flags] + [head] * bool(flags & 0x80)) + rand.randbytes(head)
            + bytes([tail] * bool(flags & 0x60)) + rand.randbytes(tail if flags & 0x40 else 0)
            + rand.randbytes(count * (length - head - tail))
            + bytes(rand.randint(0, 8 * length) for _ in range(lengths))
            + random_tlvs(rand, count))


def random_packet(rand):
    flags = rand.choice([0, 4, 8, 12])
    packet = bytes([flags]) + rand.randbytes(2 if flags & 8 else 0)
    packet += random_tlvs(rand) if flags & 4 else b""
    for _ in range(rand.randrange(4)):
        flags, length = rand.randrange(16), rand.choice([4, 6, 16])
        sizes = zip([8, 4, 2, 1], [length, 1, 1, 2])
        body = rand.randbytes(sum(size for flag, size in sizes if flags & flag)) + random_tlvs(rand)
        body += b"".join(random_block(rand, length) for _ in range(rand.randrange(3)))
        packet += struct.pack("!BBH", rand.randrange(256), flags << 4 | length - 1, 4 + len(body))
        packet += body
    return packet


def shown(node, name, default="0"):
    found = node.find(f"field[@name='packetbb.{name}']")
    return default if found is None else found.get("show")


def numbers(node, *names):
    return [int(shown(node, name), 0) for name in names]


def address_hex(text):
    return text.replace(":", "") if len(text) == 17 and "::" not in text and text[2] == ":" \
        else ipaddress.ip_address(text).packed.hex()


def tshark_tlv(node):
    kind = sum(numbers(node, "pkttlv.type", "msgtlv.type", "addrtlv.type"))
    flags, extension, first, last = numbers(node, "tlv.flags", "tlv.typeext", "tlv.indexstart",
                                            "tlv.indexend")
    values = [shown(node, "tlv.value", "")] * (last - first + 1) if flags & 0x10 else []
    if flags & 0x04:
        values = [each.get("show") for each in node.iter()
                  if each.get("name") == "packetbb.tlv.multivalue"]
    return ["tlv", kind, extension, first, last, *(each.replace(":", "") for each in values)]


def tshark_fields(proto):
    """One packet, in the form of rfc5444-dump."""
    for node in proto.iter("field"):
        name = node.get("name").removeprefix("packetbb.")
        assert name != "error", node.attrib
        if name == "header":
            yield ["packet", *numbers(node, "flags", "seqnr")]
        elif name == "msg.header":
            kind, flags, length = numbers(node, "msg.type", "msg.flags", "msg.addrsize")
            origins = [address_hex(each.get("show")) for each in node
                       if "origaddr" in each.get("name")]
            # Its flags take in a bit of the length.
            yield ["message", kind, flags & 0xf0, length, *(origins or ["00" * length]),
                   *numbers(node, "msg.hoplimit", "msg.hopcount", "msg.seqnum")]
        elif name in ("msg.addr.value4", "msg.addr.value6", "msg.addr.valuemac"):
            yield ["address", address_hex(node.get("show")),
                   int(shown(node, "msg.addr.value.prefix", 8 * length))]
        elif name == "tlvblock":
            yield ["tlvs"]
        elif name == "tlv":
            yield tshark_tlv(node)


def compare(packets, folder):
    """Both read each packet alike, and tshark reads the same from what our writer makes of it."""
    dump = subprocess.run([DUMP], input="".join(each.hex() + "\n" for each in packets), text=True,
                          stdout=subprocess.PIPE, check=True)
    ours = [json.loads(line) for line in dump.stdout.splitlines()]
    both = [*packets, *(bytes.fromhex(each["rewritten"]) for each in ours)]
    capture = struct.pack("<IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0, 65535, 101)  # of raw IP
    for payload in both:
        frame = struct.pack("!BBHIBBH8sHHHH", 0x45, 0, 28 + len(payload), 0, 1, 17, 0,
                            bytes([192, 0, 2, 2, 192, 0, 2, 1]), 269, 269, 8 + len(payload), 0)
        capture += struct.pack("<IIII", 0, 0, *[28 + len(payload)] * 2) + frame + payload
    (folder / "packets.pcap").write_bytes(capture)
    pdml = subprocess.run(["tshark", "-n", "-r", folder / "packets.pcap", "-T", "pdml", "-J",
                           "packetbb"], capture_output=True, check=True).stdout
    theirs = ElementTree.fromstring(pdml).findall("packet")
    assert len(theirs) == len(both) == 2 * len(ours) > 0
    for payload, mine, other in zip(both, ours + ours, theirs):
        assert mine["fields"] == list(tshark_fields(other.find("proto[@name='packetbb']"))), \
            payload.hex()


def test_random_packets_decode_as_tshark_decodes_them(tmp_path):
    rand = random.Random(5444)
    compare([random_packet(rand) for _ in range(100)], tmp_path)


@pytest.mark.skipif("RFC5444_PACKETS" not in os.environ,
                    reason="RFC5444_PACKETS names no file of further packets")
def test_packets_from_a_file_decode_as_tshark_decodes_them(tmp_path):
    lines = pathlib.Path(os.environ["RFC5444_PACKETS"]).read_text().splitlines()
    packets = [bytes.fromhex(words[-1]) for line in lines if (words := line.split("#")[0].split())]
    compare(packets, tmp_path)
    print(len(packets), "packets agree")
