"""The fixtures of the end-to-end tests. rig/__init__.py says how to write one."""
import os

import pytest

pytest.register_assert_rewrite("rig")

from rig import Rig, network  # noqa: E402
from rig.certificates import Certificates  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--soak", type=float, metavar="MINUTES", help="also run the soak, this long")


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
