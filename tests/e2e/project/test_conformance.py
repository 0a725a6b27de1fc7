"""The map from requirements to tests names only tests that exist."""
import pathlib
import re

ROOT = pathlib.Path(__file__).parents[3]


def test_every_test_that_the_conformance_page_names_exists():
    sources = "".join(path.read_text() for pattern in ("*.c", "*.py")
                      for path in (ROOT / "tests").rglob(pattern))
    names = re.findall(r"`([a-z]\w+(?:_\w+){2,})`", (ROOT / "docs/conformance.md").read_text())
    assert len(names) > 50
    words = {word.removeprefix("test_") for word in re.findall(r"\w+", sources)}
    assert [name for name in names if name not in words] == []


def test_every_test_that_the_page_of_draft_14_names_exists():
    sources = "".join(path.read_text() for pattern in ("test_draft14*.c", "test_draft14.py")
                      for path in (ROOT / "tests").rglob(pattern))
    table = (ROOT / "docs/draft14.md").read_text().split("## Requirements")[1]
    names = set(re.findall(r"`(\w+)`", table))
    assert names and names <= set(re.findall(r"(?:TEST\(|def test_)(\w+)", sources))
