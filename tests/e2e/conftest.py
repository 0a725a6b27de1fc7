"""The fixtures of the end-to-end tests. rig/__init__.py says how to write one."""
import contextlib
import os
import platform

import pytest

pytest.register_assert_rewrite("rig")

from rig import Rig, guest, modem, network, waiting  # noqa: E402
from rig.certificates import Certificates  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--soak", type=float, metavar="MINUTES", help="also run the soak, this long")
    parser.addoption("--guests", action="store_true", help="also run the thorough tests in guests")


def pytest_collection_modifyitems(config, items):
    left_out = [item for item in items if item.get_closest_marker("thorough")]
    if not config.getoption("--guests"):
        config.hook.pytest_deselected(items=left_out)
        items[:] = [item for item in items if item not in left_out]


def pytest_configure():
    # Workers are started later, and inherit the namespaces.
    if "PYTEST_XDIST_WORKER" not in os.environ:
        network.isolate()


def pytest_generate_tests(metafunc):
    """Runs each test that uses the rig on both back ends, unless it is marked for one."""
    if "io" in metafunc.fixturenames:
        both = ["dpdk", "kernel"]
        marked = [io for io in both if metafunc.definition.get_closest_marker(f"{io}_only")]
        metafunc.parametrize("io", marked or both)


@pytest.fixture
def rig(io):
    with Rig(io) as made:
        yield made


@pytest.fixture
def link(rig):
    """g0, with the router at 192.0.2.1 and modems at 192.0.2.2 and 192.0.2.3."""
    return rig.link()


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="module")
def guest_with(tmp_path_factory):
    """Gives a guest that can have a model of NIC. One is booted for each QEMU that is needed."""
    if platform.machine() != "x86_64":
        pytest.skip("the guest runs this machine's programs, and is an x86-64")
    assert (guest.PARTS / "linux").exists(), "./dev test fetches the guest's kernel"
    booted = {}

    def get(model, files=None):
        qemu = guest.qemu_with(guest.MODELS[model]["driver"])
        assert qemu, f"./dev test --guests fetches a QEMU that has {model}"
        if (key := (*qemu, files)) not in booted:
            folder = tmp_path_factory.mktemp("guest")
            booted[key] = stack.enter_context(
                guest.Guest(qemu, files or guest.built_programs(folder), folder))
        return booted[key]

    with contextlib.ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        for module in modem, network, waiting:  # emulation is slow
            patch.setattr(module, "PATIENCE_S", 3 * module.PATIENCE_S)
        yield get
