"""XDP programs on an interface, seen and made without the gateway's code."""
import ctypes
import json
import os
import pathlib
import platform
import struct

import pytest

SYS_BPF = {"x86_64": 321, "aarch64": 280}
PROG_LOAD, LINK_CREATE, PROG_TYPE_XDP, ATTACH_XDP = 5, 28, 6, 37
RETURN_XDP_PASS = bytes.fromhex("b700000002000000" "9500000000000000")

_libc = ctypes.CDLL(None, use_errno=True)


def require():
    if pathlib.Path("/proc/self/uid_map").read_text().split()[2] == "1":
        pytest.skip("loading an XDP program needs the real root, not a user namespace's")


def details(namespace, interface):
    """What `ip -details link` says of it."""
    return json.loads(namespace.run("ip", "-json", "-details", "link", "show", interface))[0]


def program_id(namespace, interface):
    return details(namespace, interface).get("xdp", {}).get("prog", {}).get("id")


def _bpf(command, attributes):
    fd = _libc.syscall(SYS_BPF[platform.machine()], command, attributes, len(attributes))
    assert fd >= 0, os.strerror(ctypes.get_errno())
    return fd


class Foreign:
    """Another program's XDP, which passes everything, until it is closed."""

    def __init__(self, namespace, interface):
        code, licence = (ctypes.create_string_buffer(each) for each in (RETURN_XDP_PASS, b""))
        self._program = _bpf(PROG_LOAD, struct.pack(
            "IIQQ", PROG_TYPE_XDP, len(RETURN_XDP_PASS) // 8, ctypes.addressof(code),
            ctypes.addressof(licence)))
        index = namespace.index(interface)
        with namespace.entered():
            self._link = _bpf(LINK_CREATE, struct.pack("IIII", self._program, index, ATTACH_XDP, 0))

    def close(self):
        os.close(self._link)
        os.close(self._program)
