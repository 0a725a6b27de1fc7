"""The Python module among threads, tasks, signals and forks."""
import asyncio
import pathlib
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import MAC, MODEM, OTHER_MAC, wire
from rig.consumers import dlepfeed
from rig.gateway import BUILD
from rig.waiting import PATIENCE_S, until
from rig.wire import Status, Type

pytestmark = pytest.mark.kernel_only


@pytest.fixture(autouse=True)
def environment(rig, monkeypatch):
    monkeypatch.setenv("DLEPGW_DIR", str(rig.folder))
    monkeypatch.setenv("PYTHONPATH", str(BUILD / "lib/feed/python"))


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, PATIENCE_S))


async def started(*awaitables):
    """Tasks that have run up to their first wait."""
    tasks = [asyncio.ensure_future(each) for each in awaitables]
    await asyncio.sleep(0)
    return tasks


def script(rig, source, *arguments):
    process = rig.enter_context(subprocess.Popen(
        ["timeout", str(PATIENCE_S), sys.executable, "-uc", textwrap.dedent(source), *arguments],
        stdout=subprocess.PIPE, text=True))
    rig.callback(process.terminate)
    return process


def answer_down(session):
    session.expect(Type.DOWN)
    session.send(Type.DOWN_RESPONSE, wire.mac(MAC), wire.status())


def test_each_sync_brings_the_view_up_to_date_or_says_that_it_cannot(rig, link):
    gateway, session = rig.session(link)
    with dlepfeed.Feed(gateway.name) as feed, dlepfeed.Feed(gateway.name, wait=True) as patient:
        for each in feed, feed, patient:
            each.sync(PATIENCE_S)
        macs = session.up_many(1000)
        until(lambda: len(dlepfeed.snapshot(gateway.name).links) == len(macs))
        feed.sync(PATIENCE_S)
        assert len(feed.links()) == len(macs)

        session.close()
        gateway.stop()
        for each in feed, feed, patient:
            with pytest.raises(dlepfeed.NoGateway):
                each.sync(PATIENCE_S)
        with pytest.raises(dlepfeed.Timeout):
            patient.sync(0.01)
        gateway.start()
        patient.sync(PATIENCE_S)
        assert patient.links() == []


def test_closing_ends_every_reader_and_a_new_feed_works_in_the_same_loop(rig, link):
    gateway, session = rig.session(link)

    def synced():
        feed = dlepfeed.Feed(gateway.name)
        feed.sync()
        return feed

    async def main():
        here, elsewhere, blocking = synced(), synced(), synced()
        readers = await started(anext(here), anext(here), anext(elsewhere),
                                asyncio.to_thread(blocking.read))
        here.close()
        with synced() as new:
            cancelled, follower = await started(anext(new), anext(new))
            await asyncio.to_thread(elsewhere.close)
            blocking.close()
            outcomes = await asyncio.gather(*readers, return_exceptions=True)
            assert [str(outcome) for outcome in outcomes] == ["the feed is closed"] * len(readers)
            cancelled.cancel()
            session.up(MAC)
            assert (await follower).link.mac == MAC
    run(main())


def test_all_who_wait_for_one_call_get_its_answer_though_some_give_up(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC)
    call = dlepfeed.Gateway(gateway.name).down(MODEM, MAC)
    with pytest.raises(dlepfeed.Timeout):
        call.result(0.01)

    async def main(threads):
        others = [threads.submit(call.result, PATIENCE_S) for _ in range(2)]
        others.append(threads.submit(run, call))
        cancelled, *tasks = await started(*[call] * 4)
        cancelled.cancel()
        answer_down(session)
        return await asyncio.gather(*tasks, *map(asyncio.wrap_future, others))
    with ThreadPoolExecutor() as threads:
        answers = run(main(threads))
    assert [answer.status for answer in answers] == [Status.SUCCESS] * 6 and call.fileno() == -1


def test_forked_children_read_or_drop_a_feed_and_leave_the_parent_its_own(rig, link):
    gateway, session = rig.session(link)
    process = script(rig, """
        import asyncio, os, sys
        import dlepfeed

        async def next_mac():
            return (await anext(feed)).link.mac

        feed = dlepfeed.Feed(sys.argv[1])
        feed.sync()
        feed.fileno()
        call = dlepfeed.Gateway(sys.argv[1]).down("192.0.2.99", "02:00:00:00:00:01")
        if not os.fork():
            own = dlepfeed.Feed(sys.argv[1])
            own.fileno()
            feed = own
            try:
                call.poll()
            except RuntimeError:
                sys.exit()
        assert os.wait()[1] == 0
        if not os.fork():
            assert feed.read(0) == []
            print("ready")
            print("child", asyncio.run(next_mac()))
            feed.close()
            sys.exit()
        assert os.wait()[1] == 0
        print("parent", asyncio.run(next_mac()))
        print("parent", asyncio.run(next_mac()))
        try:
            call.result()
        except dlepfeed.NoModem:
            print("answered")""", gateway.name)
    assert process.stdout.readline() == "ready\n"
    session.up(MAC)
    assert [process.stdout.readline() for _ in range(2)] == [f"child {MAC}\n", f"parent {MAC}\n"]
    session.up(OTHER_MAC)
    assert process.stdout.read() == f"parent {OTHER_MAC}\nanswered\n"


def test_interruptions_lose_no_event_and_waiting_threads_do_not_hold_up_the_exit(rig, link):
    gateway, session = rig.session(link)
    macs = session.up_many(5000)
    until(lambda: len(dlepfeed.snapshot(gateway.name).links) == len(macs))
    process = script(rig, """
        import signal, sys, threading
        import dlepfeed

        def interrupt(_, frame):
            if "dlepfeed" in frame.f_code.co_filename:
                raise KeyboardInterrupt

        idle = dlepfeed.Feed("none", wait=True)
        idle.fileno()
        threading.Thread(target=idle.read, daemon=True).start()
        feed, events, interruptions = dlepfeed.Feed(sys.argv[1]), [], 0
        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, 1e-4, 1e-4)
        while not events or events[-1].type != "synced":
            try:
                events += feed.read() if interruptions % 2 else [next(feed)]
            except KeyboardInterrupt:
                interruptions += 1
        signal.setitimer(signal.ITIMER_REAL, 0)
        print(sum(event.type == "up" for event in events), interruptions > 0)""", gateway.name)
    assert process.stdout.read() == f"{len(macs)} True\n" and process.wait() == 0


def test_a_request_to_a_stopped_gateway_times_out(rig, link):
    gateway = rig.gateway()
    [library] = pathlib.Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    source = f"import dlepfeed; dlepfeed.Gateway('{gateway.name}').end_session('{MODEM}').result()"
    with gateway.frozen(), subprocess.Popen(
            ["env", f"LD_PRELOAD={library}", "FAKETIME=+0 x20", sys.executable, "-c", source],
            stderr=subprocess.PIPE, text=True) as process:
        try:
            errors = process.communicate(timeout=PATIENCE_S)[1]
        finally:
            process.kill()
            for name in "faketime_shm", "sem.faketime_sem":  # which libfaketime leaves behind
                pathlib.Path(f"/dev/shm/{name}_{process.pid}").unlink(missing_ok=True)
    assert "Timeout: the gateway does not answer" in errors
