"""Three gateways under churn, while the bucket's leader fails or the path to it is long."""
import signal
import threading

import pytest

from bench.process import wait_until
from rig.nats import EXACT, Cluster, Path, Site, await_log, key
from rig.waiting import until

pytestmark = pytest.mark.kernel_only
NAMES = "east", "west", "north"
OLD_LINKS = 500
# A server that was cut off returns with a higher term and deposes the metadata leader. In NATS 2.9
# each of its vain campaigns then puts the others' off by 4 to 9 s, and nothing can be listed.
ELECTIONS_S = 120
ALL_HISTORY = {"max_msgs_per_subject": -1}


def mac(series, number):
    return (0x0200_0000_0000 + (series << 16) + number).to_bytes(6, "big").hex(":")


class Churn:
    """At each step every modem loses its oldest link and gains a new one, so a lost write leaves a
    hole in one of the two series."""

    def __init__(self, rig):
        hosts = [f"192.0.2.{2 + number}" for number in range(len(NAMES))]
        link = rig.link(modems=[f"{host}/24" for host in hosts])
        self.steps, self.gateways, self._sessions = 0, {}, []
        self._tokens = {name: f"{host.replace('.', '-')}_854_g0"
                        for name, host in zip(NAMES, hosts)}
        for name, host in zip(NAMES, hosts):
            modem = rig.modem(link, host)
            self.gateways[name] = rig.gateway("--modem", host,
                                              settings={**EXACT, "dlep.discovery": "off"})
            self._sessions.append(modem.session())
            self._sessions[-1].up_many(OLD_LINKS)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def _run(self):
        while not self._done.wait(0.1 if self.steps < OLD_LINKS / 2 else 0.5):
            for session in self._sessions:
                session.down(mac(1, self.steps))
                session.up(mac(2, self.steps), latency=self.steps)
            self.steps += 1

    def __enter__(self):
        self._thread.start()

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def go_on(self, steps=5):
        goal = self.steps + steps
        until(lambda: self.steps >= goal, "the churn")

    def links(self, name, lost, gained):
        """Each key and its latency."""
        return {key(mac(series, number), name, self._tokens[name]): number
                for series, numbers in ((1, range(lost, OLD_LINKS)), (2, range(gained)))
                for number in numbers}

    def await_bucket(self, client):
        for name in NAMES:
            last = key(mac(2, self.steps - 1), name, self._tokens[name])
            assert wait_until(lambda: client.value(last), ELECTIONS_S), last
            client.await_status(name, state="up", owed=0, links=OLD_LINKS)

    def check(self, history):
        """Replays the stream. At each `up` it has no hole, and lacks no more than is owed."""
        links, checked = {name: {} for name in NAMES}, {}
        for written, value in history:
            name, kind = written.split(".")[:2]
            own = links[name]
            if kind == "link":
                checked.pop(name, None)
                own.pop(written, None)
                own.update({written: value["metrics"]["latency"]} if value else {})
            elif kind == "status" and value["state"] == "up":
                assert abs(len(own) - value["links"]) <= value["owed"], (name, value)
                if name not in checked:
                    gained = sum(".02-00-00-02-" in each for each in own)
                    checked[name] = self.links(name, OLD_LINKS - len(own) + gained, gained)
                assert own.keys() ^ checked[name].keys() == set(), (name, value)
        assert links == {name: self.links(name, self.steps, self.steps) for name in NAMES}


@pytest.mark.parametrize("fault", ["killed", "stopped", "cut_off"])
def test_the_bucket_ends_exact_and_is_never_wrongly_up_when_its_leader_is(rig, fault):
    cluster = Cluster(rig)
    churn, hosts = Churn(rig), cluster.HOSTS
    leader = cluster.make_bucket(**ALL_HISTORY)
    follower, other = (host for host in hosts if host != leader)
    for name, (first, *more) in zip(NAMES, ([follower], hosts, [leader])):
        cluster.mirror(churn.gateways[name].name, name, "--set", "nats.timeout=4s",
                       *(f"--server={host}" for host in more), url=first)
    client = cluster.persistent_client(other)
    for name in NAMES:
        client.await_status(name, state="up")
    with churn:
        churn.go_on()
        with getattr(cluster, fault)(leader):
            until(lambda: cluster.leader(other) in (follower, other), "another leader")
            until(lambda: client.status().get("listings", 0) > 1, "east to notice")
            client.await_status(state="up")
        churn.go_on()
    churn.await_bucket(client)
    churn.check(client.history())


def test_a_bucket_gets_its_replicas_and_each_new_leaders_copy_is_listed(rig):
    cluster = Cluster(rig)
    mirror = cluster.mirror("none", "east", "--replicas", "3", url=cluster.HOSTS[0])
    await_log(mirror, "keys differ")
    client = cluster.persistent_client(cluster.HOSTS[1])
    stream = until(lambda: client.api("STREAM.INFO.KV_dlep"))
    assert (stream["config"]["num_replicas"], len(stream["cluster"]["replicas"])) == (3, 2)
    listings = mirror.log.read_text().count("keys differ")
    leader = until(lambda: cluster.leader(cluster.HOSTS[1]), "the leader")

    def has_moved():
        if cluster.leader(cluster.HOSTS[1]) == leader:
            client.api("STREAM.LEADER.STEPDOWN.KV_dlep")
        return mirror.log.read_text().count("keys differ") > listings
    until(has_moved, "another listing")


def test_the_bucket_ends_exact_over_tls_at_a_round_trip_of_1200_ms(rig, certificates):
    certificates.issue("far-broker", names="DNS:localhost")
    site = Site(rig, config=f"""
        authorization {{timeout: 30}}
        allow_non_tls: true
        tls {{cert_file: "{certificates.path("far-broker")}", timeout: 30,
              key_file: "{certificates.key("far-broker")}"}}""")
    churn, client = Churn(rig), site.client()
    assert client.make_bucket(**ALL_HISTORY)
    for number, name in enumerate(NAMES):
        path = rig.own(Path(site.namespace, round_trip_s=1.2, port=5000 + number))
        mirror = site.mirror(churn.gateways[name].name, name, "--ca", certificates.path("ca"),
                             url=path.url)
        rig.callback(mirror.signal, signal.SIGKILL)  # each farewell would take a round trip
    with churn:
        for name in NAMES:
            client.await_status(name, state="up")
        churn.go_on(20)
    churn.await_bucket(client)
    churn.check(client.history())
    assert [client.status(name)["listings"] for name in NAMES] == [1, 1, 1]
