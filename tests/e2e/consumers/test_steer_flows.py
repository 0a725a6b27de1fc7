"""dlep-steer's flow table on virtual time, with its messages read by Open vSwitch's decoder."""
import re
import subprocess

import pytest

from rig import MAC, OTHER_MAC
import rig.consumers  # noqa: F401 (it puts dlep_steer on the path)

from dlep_steer.flows import AUDIT_S, BATCH, LAST_RETRY_S, RECOUNT_S, WINDOW, FlowTable
from dlep_steer.openflow import COOKIE, Flow, Place, other_cookies

PLACE = Place(0, 100)
MANY = ["02:01:" + n.to_bytes(4, "big").hex(":") for n in range(BATCH * (WINDOW + 1))]


class Table(FlowTable):
    """Has adopted flows to port 1 for `macs`."""

    def __init__(self, macs):
        self.warnings = []
        super().__init__(PLACE, 2**32 - 2, lambda *_: None, lambda *a: self.warnings.append(a))
        self.now = 0
        self.list(self.sent(), macs)

    def sent(self):
        """Name, xid and the rest of each message."""
        data = b""
        while part := self.requests(self.now, True):
            data += part
        text = subprocess.run(["ovs-ofctl", "ofp-parse", "-"], input=data, check=True,
                              capture_output=True).stdout.decode()
        assert "error" not in text
        return [(name, int(xid, 16), rest) for name, xid, rest in re.findall(
            r"(?m)^(OFP\w+)[^:]*\(xid=(\w+)\): ?(.*)", text)]

    def list(self, requests, macs):
        for name, xid, _ in requests:
            assert name == "OFPST_FLOW"
            assert self.on_flows(xid, [Flow(COOKIE, PLACE, mac, 1) for mac in macs], True, self.now)

    def confirm(self, messages):
        for name, xid, _ in messages:
            assert name == "OFPT_FLOW_MOD" or self.on_barrier(xid, self.now)


def changes(messages):
    return [rest for name, _, rest in messages if name == "OFPT_FLOW_MOD"]


def test_moves_and_removals_name_our_cookie_without_the_mask_that_makes_the_switch_search():
    table = Table([MAC, OTHER_MAC])
    table.want({MAC: 2, OTHER_MAC: None})
    move, removal = changes(table.sent())
    assert re.fullmatch(f"MOD_STRICT priority=100,dl_dst={MAC} .* actions=output:2", move)
    assert removal.startswith(f"DEL_STRICT priority=100,dl_dst={OTHER_MAC} ")
    assert all("0x444c455046454544/0x7fffffffffffffff" in change for change in (move, removal))


def test_a_slow_switch_gets_a_window_of_changes_and_then_only_the_latest_choice():
    table = Table(MANY)
    table.want(dict.fromkeys(MANY, 2))
    first = table.sent()
    assert len(changes(first)) == BATCH * WINDOW and table.sent() == []
    table.want(dict.fromkeys(MANY[BATCH * WINDOW:], 1) | {MANY[-1]: 3})
    table.confirm(first)
    [change] = changes(table.sent())
    assert MANY[-1] in change and change.endswith("output:3")


def test_a_refused_removal_is_tried_ever_less_often_until_it_is_taken():
    table = Table([MAC])
    table.want({MAC: None})
    times = []
    while len(times) < 7:
        messages = table.sent()
        if changes(messages):
            times.append(table.now)
        for name, xid, _ in messages:
            if name == "OFPT_BARRIER_REQUEST":
                table.on_barrier(xid, table.now)
            elif name == "OFPST_AGGREGATE":
                table.on_count(xid, 1, table.now)
            elif len(times) < 7:
                assert table.on_error(xid, "no", table.now)
        table.now = table.deadline
    assert [b - a for a, b in zip(times, times[1:])] == [0.5, 1, 2, 4, LAST_RETRY_S, LAST_RETRY_S]
    assert changes(table.sent()) == []


def test_a_flow_that_vanishes_in_silence_is_found_by_two_counts_and_written_again():
    table = Table([MAC, OTHER_MAC])
    for pause in AUDIT_S, RECOUNT_S:
        table.now += pause
        [(name, xid, _)] = table.sent()
        assert name == "OFPST_AGGREGATE" and table.on_count(xid, 1, table.now)
    listing = table.sent()
    table.want({OTHER_MAC: 2})  # which the listing is too early to show
    table.confirm(table.sent())
    table.list(listing, [OTHER_MAC])
    table.list(table.sent(), [])
    [change] = changes(table.sent())
    assert change.startswith(f"ADD priority=100,dl_dst={MAC} ") and "send_flow_rem" in change


@pytest.mark.parametrize("cookie", [0, 2**64 - 1, *(COOKIE ^ 1 << bit for bit in (0, 31, 63))])
def test_the_survey_finds_each_other_cookie_once_and_never_ours(cookie):
    assert sum(cookie & mask == value for value, mask in other_cookies()) == 1
    assert not any(COOKIE & mask == value for value, mask in other_cookies())
