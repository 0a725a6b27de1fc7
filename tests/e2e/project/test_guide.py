"""The guide, followed in a shell as a reader would.

A block whose first line is `# NAME.EXTENSION` is saved under that name. Each command of a `console`
block must succeed, and print the lines that the page shows, in their order. Measured values may
differ, `…` stands for anything, and a command that ends in ^C is interrupted once it has printed
them. The `sh` blocks build, install or need systemd, and are not run here.
"""
import contextlib
import pathlib
import re
import subprocess

import pytest

from rig.consumers import dlepfeed
from rig.gateway import BUILD, program
from rig.network import FAR_END
from rig.waiting import PATIENCE_S, until

GUIDE = pathlib.Path(__file__).parents[3] / "docs/guide"
PROGRAMS = ":".join(str(BUILD / "app" / name) for name in ("dlepgw", "dlepctl", "dlepsim"))
MEASURED = re.compile(r"\d\d:\d\d:\d\d|q?\d+(\.\d+)?([kMG]?b/s|[um]?s)?")
EXACT_AFTER = ("sessions", "destinations")

pytestmark = pytest.mark.dpdk_only


def masked(line):
    words = line.split()
    return " ".join("#" if MEASURED.fullmatch(word) and before not in EXACT_AFTER else word
                    for before, word in zip(["", *words], words))


def shows(output, shown):
    printed = map(masked, output.splitlines())
    patterns = [".*".join(map(re.escape, masked(line).split("…"))) for line in shown if line != "…"]
    return all(any(re.fullmatch(pattern, line) for line in printed) for pattern in patterns)


class Reader:
    """One bash with job control. Its jobs end when its input does, even if the test is killed."""

    def __init__(self, namespace, folder):
        self.folder = folder
        self.commands = 0
        (folder / "build").symlink_to(BUILD)
        with namespace.entered():
            self.shell = subprocess.Popen(["env", "--default-signal=INT", "bash"], cwd=folder,
                                          text=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.type(f"set -m; trap 'kill $(jobs -p) 2>&-; wait' EXIT; export DLEPGW_DIR={folder}")
        self.type('sudo() { env "$@"; }')

    def type(self, command):
        print(f"{command}\necho $?", file=self.shell.stdin, flush=True)
        return int(self.shell.stdout.readline())

    def run(self, command, shown):
        self.commands += 1
        output = self.folder / f"{self.commands}.output"
        output.touch()
        redirect = f">{output} 2>&1 </dev/null"

        def has_shown():
            return shows(output.read_text(), [line for line in shown if line != "^C"])

        def succeeds():
            return self.type(f"{{ {command}\n}} {redirect}") == 0 and has_shown()
        try:
            if shown[-1:] == ["^C"]:
                self.type(f"{command} {redirect} &")
                until(has_shown, command)
                self.type("kill -INT %+; wait $!")
            elif command.startswith("dlepctl show"):  # a reader takes a while to get there
                until(succeeds, command)
            else:
                assert succeeds(), command
        except AssertionError as error:
            pytest.fail(f"{error}\nprinted:\n{output.read_text()}")

    def follow(self, page):
        before = self.commands
        for kind, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (GUIDE / page).read_text()):
            if name := re.match(r"# (\w+\.\w+)\n", block):
                (self.folder / name[1]).write_text(block)
            elif kind == "console":
                for step in re.split(r"(?m)^\$ ", block.replace("\\\n", ""))[1:]:
                    command, *shown = step.splitlines()
                    self.run(command, shown)
            else:
                assert kind == "sh", f"{page} has a block that nothing checks: {block}"
        assert self.commands > before

    def close(self):
        self.shell.communicate(timeout=PATIENCE_S)


@pytest.fixture
def eth1(rig):
    return rig.link("eth1")


@pytest.fixture
def reader(eth1, tmp_path):
    with contextlib.closing(Reader(eth1.near, tmp_path)) as made:
        yield made


@contextlib.contextmanager
def beyond(link, name, *arguments):
    """Runs one of our programs on Linux's TCP, at the far end of the link."""
    with link.far.entered():
        process = subprocess.Popen([*program(name), "--io", "kernel", "--interface", FAR_END,
                                    *arguments])
    try:
        yield
    finally:
        process.terminate()
        process.wait(PATIENCE_S)


def test_output_must_have_the_pages_words_and_addresses_in_order():
    assert shows("a 192.0.2.1  5Mb/s\nmore\nb c", ["a 192.0.2.1 7.5kb/s", "…", "b …"])
    assert not shows("a 192.0.2.2", ["a 192.0.2.1"])
    assert not shows("status=1", ["status=0"])
    assert not shows("sessions 0", ["sessions 10"])
    assert not shows("b\na", ["a", "b"])


def test_the_pages_about_the_simulated_fleet(reader):
    for page in "getting-started.md", "operating.md", "controller.md":
        reader.follow(page)


def test_deploying_beside_a_modem_that_needs_a_profile(eth1, reader):
    reader.type(f"PATH={PROGRAMS}:$PATH")
    with beyond(eth1, "dlepsim", "--address", "192.0.2.2/24", "--profile", "oonf"):
        reader.follow("deploying.md")


def test_benchmarking_a_router(eth1, reader, monkeypatch):
    reader.type(f"PATH={PROGRAMS}:$PATH")
    monkeypatch.setenv("DLEPGW_DIR", str(reader.folder))
    with beyond(eth1, "dlepgw", "--set", "dlep.discovery-interval=1s"):
        reader.follow("benchmarking.md")
    assert (reader.folder / "truth.jsonl").read_text().count('"mac"') == 1000


def test_the_table_of_metrics_and_the_python_record_name_those_of_the_model():
    model = (GUIDE.parents[1] / "lib/model/metric.h").read_text()
    names = re.findall(r"X\(LINK_\w+, (\w+),", model)
    rows = re.findall(r"(?m)^\| (`.*?) \|", (GUIDE / "concepts.md").read_text())
    assert re.findall(r"`(\w+)`", "".join(rows)) == names
    assert [*dlepfeed.Metrics._fields, *dlepfeed.Metrics.__annotations__] == names
