"""The directories of lib/ stay small, and in the layers that lib/meson.build lists."""
import collections
import pathlib
import re

LIB = pathlib.Path(__file__).parents[3] / "lib"
LAYERS = re.findall(r"subdir\('(\w+)'\)", (LIB / "meson.build").read_text())
PROTOCOLS = {"dlep", "rfc5444", "stateless", "ipnd"}


def includes():
    """Each source file, its own layer, and a layer that it includes."""
    found = [(source, source.relative_to(LIB).parts[0], layer) for source in LIB.rglob("*.[ch]")
             for layer in re.findall(r'#include "(\w+)/', source.read_text())]
    assert found
    return found


def test_no_directory_has_more_than_twenty_c_files():
    counts = collections.Counter(source.parent for source in LIB.rglob("*.c"))
    assert [folder for folder, count in counts.items() if count > 20] == []


def test_no_directory_includes_a_later_one():
    assert [(source, layer) for source, own, layer in includes()
            if LAYERS.index(layer) > LAYERS.index(own)] == []


def test_the_workers_and_the_control_plane_include_no_protocol():
    assert [(source, layer) for source, own, layer in includes()
            if own in {"table", "links", "gateway", "control"} and layer in PROTOCOLS] == []
