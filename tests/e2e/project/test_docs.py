"""The manual's links lead somewhere, in the source and in the package, and the demo works."""
import pathlib
import re
import subprocess

from bench import demo

ROOT = pathlib.Path(__file__).parents[3]
MANUAL = sorted((ROOT / "docs").rglob("*.md"))


def anchors(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
            for heading in re.findall(r"(?m)^#+ (.*)", prose)]


def dead_links(pages):
    def leads_somewhere(target, anchor):
        return target.exists() and (not anchor or anchor in anchors(target))
    return [f"{page.name} links to {path}#{anchor}" for page in pages
            for path, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text())
            if not leads_somewhere(page.parent / path if path else page, anchor)]


def test_every_link_leads_to_a_file_and_a_heading():
    readmes = [ROOT / folder / "README.md" for folder in (".", "bench")]
    assert dead_links([*readmes, *ROOT.glob("tests/*.md"), *MANUAL]) == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in MANUAL if f"({page.relative_to(ROOT)})" not in readme] == []


def test_the_packaged_manual_keeps_its_links(tmp_path):
    subprocess.run([ROOT / "debian/install-manual", tmp_path / "dlepgw"], check=True)
    assert "(guide/getting-started.md)" in (tmp_path / "dlepgw/README.md").read_text()
    assert dead_links(tmp_path.rglob("*.md")) == []


def test_the_demo_shows_modems_a_fade_and_a_link_that_is_withheld(capsys):
    demo.show_few()
    modems, fade, flaps, withheld = re.split(r"dlepctl (?:watch|show destinations --suppressed)",
                                             capsys.readouterr().out)
    assert modems.count("in-session") == demo.FEW.modems
    assert 0 < fade.count(" update ") < int(re.search(r"of the (\d+) updates", fade)[1])
    assert 0 < len(re.findall(r"\d down ", flaps)) < demo.FLAPS
    assert re.search(rf"(?s){demo.FLAPPING}.*\d up .*{demo.FLAPPING}", withheld)
