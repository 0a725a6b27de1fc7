"""The manual names only tests and pages that exist."""
import pathlib
import re

ROOT = pathlib.Path(__file__).parents[3]
PAGES = [ROOT / "README.md", ROOT / "bench/README.md", *(ROOT / "docs").glob("*.md")]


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


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\(([^):#]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[2:] if f"docs/{page.name}" not in readme] == []
