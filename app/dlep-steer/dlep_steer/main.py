"""dlep-steer: osken-manager with this app loaded, and its options on the command line."""
import sys
from importlib.util import find_spec


def main() -> int:
    if not find_spec("os_ken"):
        print("dlep-steer: os-ken is missing; install python3-os-ken", file=sys.stderr)
        return 1

    from os_ken.cmd import manager  # first: it patches the standard library for eventlet

    from . import options

    manager.CONF.register_cli_opts(options.OPTIONS, options.GROUP)
    # Plain OpenFlow trusts whoever connects, and os-ken would listen on every address.
    manager.CONF.set_default("ofp_listen_host", "127.0.0.1")
    manager.CONF.set_default("app_lists", ["dlep_steer.app"])
    try:
        manager.main(sys.argv[1:], "dlep-steer")
    except (OSError, ValueError) as error:
        print(f"dlep-steer: {error}", file=sys.stderr)
        return 1
    return 0
