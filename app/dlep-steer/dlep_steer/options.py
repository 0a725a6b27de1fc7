"""The settings: [dlep] in an os-ken configuration file, or --dlep-NAME for dlep-steer."""
from ipaddress import ip_address

from os_ken import cfg

GROUP = "dlep"
OPTIONS = [
    cfg.StrOpt("name", default="dlepgw", help="the gateway's --name"),
    cfg.MultiStrOpt("port", default=[], metavar="MODEM=PORT",
                    help="the switch port, by name or number, that leads to a modem; MODEM is "
                         "ADDRESS, ADDRESS%%INTERFACE, or %%INTERFACE for all modems on it"),
    cfg.FloatOpt("margin", default=20, min=0, max=100, metavar="PERCENT",
                 help="how much less another link must cost to take the traffic (20)"),
    cfg.FloatOpt("hold", default=1, min=0, max=3600, metavar="SECONDS",
                 help="and for how long it must do so (1)"),
    cfg.FloatOpt("grace", default=30, min=0, metavar="SECONDS",
                 help="how long flows outlive their gateway; inf keeps them (30)"),
    cfg.StrOpt("datapath", regex="^[0-9a-fA-F]{1,16}$", metavar="HEX",
               help="the id of the switch to steer (the first that connects)"),
    cfg.IntOpt("table", default=0, min=0, max=254, help="the flows' table (0)"),
    cfg.IntOpt("priority", default=100, min=0, max=65535, help="the flows' priority (100)"),
]


def parse_ports(entries: list[str]) -> dict[str, str]:
    """Switch ports by modem, with addresses written as the feed writes them."""
    ports = {}
    for entry in entries:
        modem, _, port = (part.strip() for part in entry.rpartition("="))
        address, percent, interface = modem.partition("%")
        try:
            if not modem or not port or (percent and not interface):
                raise ValueError
            ports[f"{ip_address(address) if address else ''}{percent}{interface}"] = port
        except ValueError:
            raise ValueError(f"port {entry!r} is not MODEM=PORT, as in 192.0.2.2=radio1") from None
    if not ports:
        raise ValueError("say which switch port leads to each modem, as in "
                         "--dlep-port 192.0.2.2=radio1")
    return ports
