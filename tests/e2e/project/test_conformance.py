"""The map from requirements to tests names only tests that exist."""
import pathlib
import re

TESTS = pathlib.Path(__file__).parents[2]


def test_every_test_that_the_map_names_exists():
    sources = "".join(path.read_text() for pattern in ("*.c", "*.py")
                      for path in TESTS.rglob(pattern))
    defined = set(re.findall(r"(?:TEST\(|def test_|void )(\w+)", sources))
    named = set(re.findall(r"`([a-z]\w+)`", (TESTS / "conformance.md").read_text()))
    assert len(named) > 200
    assert sorted(named - defined) == []
