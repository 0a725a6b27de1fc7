"""A modem that is dear to serve is read more slowly, and loses nothing by it."""
import concurrent.futures
import itertools
import socket

from rig import MAC, MODEM, OTHER_MODEM, wire
from rig.waiting import until
from rig.wire import Status, Type

SUBNETS = [f"172.16.{n}.0/24" for n in range(255)]
# Each of these rewrites the destination's whole list.
TOGGLES = b"".join(wire.message(Type.UPDATE, wire.mac(MAC), wire.address("10.0.0.1", add))
                   for add in (True, False))


def test_downs_get_through_a_flood_and_all_of_the_flood_is_read(rig, link):
    first, second = rig.modem(link), rig.modem(link, OTHER_MODEM)
    gateway = rig.gateway("--modem", MODEM, "--modem", OTHER_MODEM)
    hog, other = first.session(secured=True), second.session()
    hog.up(MAC, *SUBNETS)
    other.up_many(2000)

    def flood():
        for count in itertools.count(1):
            hog.socket.sendall(TOGGLES * 100)
            if is_over:
                return 200 * count

    is_over = False
    with concurrent.futures.ThreadPoolExecutor() as pool:
        sent = pool.submit(flood)
        try:
            gateway.await_log(MODEM, "served last")
            other.close()
            until(lambda: gateway.counter("downs_published") == 2000, "the Downs")
        finally:
            is_over = True
    hog.sync()
    assert gateway.counter("updates_in") == sent.result()
    assert gateway.counter("worker_bytes_deferred") > 0
    assert not gateway.log(OTHER_MODEM, "served last")
    [row] = gateway.show("destinations")
    assert (row["addresses"], len(row["subnets"])) == ([], len(SUBNETS))


def test_what_a_modem_sent_before_it_closed_is_still_read(rig, link):
    gateway, session = rig.session(link)
    macs = session.up_many(600)
    downs = b"".join(wire.message(Type.DOWN, wire.mac(mac)) for mac in macs)
    with gateway.frozen():
        session.socket.sendall(downs)
        session.send(Type.TERMINATION, wire.status(Status.SUCCESS, b"bye"))
        session.socket.shutdown(socket.SHUT_WR)
    gateway.await_log(MODEM, "session ended", "bye")
