"""The loads: what the fleet sends, and what the gateway must be told to take it."""
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Load:
    name: str
    meaning: str
    fleet: Mapping[str, str] = field(default_factory=dict)  # dlepsim's options
    settings: Mapping[str, str] = field(default_factory=dict)  # dlepgw's --set


def with_extensions(names: str, name: str = "") -> Load:
    return Load(name or names, f"the bare load, with `{names}` as the extensions of both sides",
                {"extensions": names}, {"dlep.extensions": names})


BARE = Load("bare", "each Update has a MAC and four metrics, for a random destination")
RADIO = Load(
    "radio",
    "`--profile oonf` on both sides. Each round is a Session Update and then an Update for every "
    "destination, with four metrics and a signal strength. Each Up has two addresses and a subnet",
    {"profile": "oonf"}, {"dlep.profile": "oonf"})
ADDRESSED = Load("addressed", "the bare load, with two addresses and a subnet in each Up",
                 {"addresses": "1", "addresses4": "1", "subnets": "1"})
ALL_EXTENSIONS = with_extensions("all", "all extensions")
DRAFT14 = Load("draft 14", "the bare load, in that dialect", {"protocol": "draft14"},
               {"draft14.enabled": "on", "draft14.max-destinations": "2000000"})
