"""RFC 8175's signals, messages and data items. This shares nothing with the gateway's codec."""
import dataclasses
import enum
import ipaddress
import struct

PORT = 854
GROUP4 = "224.0.0.117"
GROUP6 = "ff02::1:7"

# Sections 15.2 to 15.4, which number from 1.
Signal = enum.IntEnum("Signal", "DISCOVERY OFFER")
Type = enum.IntEnum("Type", """
    INIT INIT_RESPONSE SESSION_UPDATE SESSION_UPDATE_RESPONSE TERMINATION TERMINATION_RESPONSE
    UP UP_RESPONSE ANNOUNCE ANNOUNCE_RESPONSE DOWN DOWN_RESPONSE UPDATE LINK_REQUEST LINK_RESPONSE
    HEARTBEAT CREDIT_CONTROL CREDIT_RESPONSE""")
Item = enum.IntEnum("Item", """
    STATUS POINT4 POINT6 PEER_TYPE HEARTBEAT_INTERVAL EXTENSIONS MAC ADDRESS4 ADDRESS6 SUBNET4
    SUBNET6 MDRR MDRT CDRR CDRT LATENCY RESOURCES RLQR RLQT MTU""")


class Status(enum.IntEnum):
    SUCCESS = 0
    NOT_INTERESTED = 1
    REQUEST_DENIED = 2
    INCONSISTENT_DATA = 3
    UNKNOWN_MESSAGE = 128
    UNEXPECTED_MESSAGE = 129
    INVALID_DATA = 130
    INVALID_DESTINATION = 131
    TIMED_OUT = 132
    SHUTTING_DOWN = 255


METRIC_BYTES = {"mdrr": 8, "mdrt": 8, "cdrr": 8, "cdrt": 8, "latency": 8,
                "resources": 1, "rlqr": 1, "rlqt": 1, "mtu": 2}
HEADER = struct.Struct("!HH")


def item(kind, value=b""):
    return HEADER.pack(kind, len(value)) + value


def message(kind, *items):
    """A message has the same header as a data item (section 11)."""
    return item(kind, b"".join(items))


def signal(kind, *items):
    return b"DLEP" + message(kind, *items)


def status(code=Status.SUCCESS, text=b""):
    return item(Item.STATUS, bytes([code]) + text)


def point(host, port=None, tls=False):
    ip = ipaddress.ip_address(host)
    value = bytes([tls]) + ip.packed + (port.to_bytes(2, "big") if port else b"")
    return item(Item.POINT4 if ip.version == 4 else Item.POINT6, value)


def peer_type(text, secured=False):
    return item(Item.PEER_TYPE, bytes([secured]) + text)


def heartbeat_interval(ms):
    return item(Item.HEARTBEAT_INTERVAL, ms.to_bytes(4, "big"))


def extensions(*numbers):
    return item(Item.EXTENSIONS, struct.pack(f"!{len(numbers)}H", *numbers))


def mac(text):
    return item(Item.MAC, bytes.fromhex(text.replace(":", "")))


def address(text, add=True):
    """An Address item or, with a /LENGTH, an Attached Subnet."""
    host, _, length = text.partition("/")
    ip = ipaddress.ip_address(host)
    kind = Item[f"{'SUBNET' if length else 'ADDRESS'}{ip.version}"]
    return item(kind, bytes([add]) + ip.packed + (bytes([int(length)]) if length else b""))


def metrics(**values):
    return b"".join(item(Item[name.upper()], value.to_bytes(METRIC_BYTES[name], "big"))
                    for name, value in values.items())


@dataclasses.dataclass
class Message:
    """A received message or signal. `items` holds pairs of type and value, in order."""
    type: int
    items: list

    @classmethod
    def parse(cls, data):
        kind, length = HEADER.unpack_from(data)
        body, items = data[HEADER.size:], []
        assert len(body) == length
        while body:
            item_kind, length = HEADER.unpack_from(body)
            value, body = body[HEADER.size:][:length], body[HEADER.size + length:]
            assert len(value) == length, "an item overruns its message"
            items.append((item_kind, value))
        return cls(kind, items)

    def one(self, kind):
        [value] = [value for each, value in self.items if each == kind]
        return value

    def has_exactly(self, *encoded):
        """Whether its items are these, in any order."""
        return sorted(self.items) == sorted(Message.parse(message(0, *encoded)).items)

    @property
    def status(self):
        return self.one(Item.STATUS)[0]

    @property
    def mac(self):
        return self.one(Item.MAC).hex(":")
