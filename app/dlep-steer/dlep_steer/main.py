"""dlep-steer's command line, and the launcher of os-ken, which has none since version 4."""
import argparse
import logging
import os
import signal
import socket
import ssl
import sys
from importlib.util import find_spec
from typing import Any

from .settings import TABLE, Settings
from .values import BadSetting

PROGRAM = "dlep-steer"
OPENFLOW_PORTS = 6653, 6633
OS_KEN_FILE = "/usr/local/etc/os_ken/os_ken.conf"  # osken-manager's default
WATCH_S = 0.2


def _own_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        PROGRAM, add_help=False, allow_abbrev=False,
        description="Sends each DLEP destination's traffic to the switch port of its best modem.")
    parser.add_argument("--config", action="append", default=[], metavar="FILE",
                        help="read a settings file; every other option wins over it")
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE",
                        help="give one setting")
    parser.add_argument("--name", help="the gateway's --name")
    parser.add_argument("--check", action="store_true",
                        help="print the effective settings, and start nothing")
    return parser


def _load_os_ken(arguments: list[str]) -> Any:
    """Returns its options, parsed. They are those of osken-manager, and ours."""
    from os_ken.lib import hub
    hub.patch(thread=False)  # under eventlet, before anything else is imported

    from os_ken import __version__, cfg, flags, log  # noqa: F401 (they register options)
    from os_ken.base import app_manager  # noqa: F401 (the controller imports it in a circle)
    from os_ken.controller import controller  # noqa: F401
    from os_ken.topology import switches  # noqa: F401
    from oslo_config.cfg import Error as OptionError  # os_ken.cfg does not pass it on

    from . import options

    conf = cfg.CONF
    conf.register_cli_opts(options.OPTIONS, options.GROUP)
    conf.register_cli_opts([
        cfg.ListOpt("app-lists", default=[], help="further os-ken apps to run"),
        cfg.MultiStrOpt("app", positional=True, default=[], help="a further os-ken app to run"),
        cfg.StrOpt("pid-file", help="write the process id there"),
        cfg.StrOpt("user-flags", help="a Python file that registers further options"),
        cfg.BoolOpt("enable-debugger", help="leave the threading module unpatched")])
    if "--user-flags" in arguments[:-1]:
        from runpy import run_path
        run_path(arguments[arguments.index("--user-flags") + 1])
    conf.set_default("ofp_listen_host", None)
    try:
        conf(args=arguments, prog=PROGRAM, project="os_ken",
             version=f"{PROGRAM} on os-ken {__version__}",
             default_config_files=[OS_KEN_FILE] if os.path.exists(OS_KEN_FILE) else None)
    except OptionError as error:
        raise BadSetting(str(error)) from None
    except SystemExit as end:
        sys.exit(1 if end.code is None else end.code)  # it names a bad value, but gives no status
    if not conf.enable_debugger:
        hub.patch(thread=True)
    return conf


def _merge(settings: Settings, conf: Any, own: argparse.Namespace) -> None:
    """os-ken's options win over the file, and --set over both. os-ken then gets the result."""
    from . import options

    shared = {name: setting.option for name, setting in TABLE.items()
              if setting.option and "." not in setting.option}
    uses_tls = conf.ctl_cert or settings["tls.certificate"]
    port = (uses_tls and conf.ofp_ssl_listen_port) or conf.ofp_tcp_listen_port
    options.take(settings, conf)
    for name, option in shared.items():
        if conf[option] is not None:
            settings.set(name, conf[option], "--" + option.replace("_", "-"))
    for name, text in (("openflow.port", port), ("log.level", conf.verbose and "debug"),
                       ("gateway.name", own.name)):
        if text:
            settings.set(name, str(text), "the command line")
    for assignment in own.set:
        settings.assign(assignment)
    shared_values = {option: settings[name] for name, option in shared.items()}
    for kind in "tcp", "ssl":
        shared_values[f"ofp_{kind}_listen_port"] = settings["openflow.port"]
    for option, value in shared_values.items():
        conf.set_override(option, value or None)
    conf.set_default("default_log_level", getattr(logging, settings["log.level"].upper()))


def _check_tls(settings: Settings) -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    names = "tls.certificate and tls.key"
    try:
        if settings["tls.certificate"]:
            context.load_cert_chain(settings["tls.certificate"], settings["tls.key"], lambda: "")
        names = "tls.ca"
        if settings["tls.ca"]:
            context.load_verify_locations(settings["tls.ca"])
    except OSError as error:
        raise BadSetting(f"cannot use {names}: {error.strerror}") from None


def _check_listening(settings: Settings) -> None:
    """os-ken would only log a failure, or with SO_REUSEPORT share the port in silence."""
    address = settings["openflow.address"]
    if address.startswith("/"):
        return
    for port in [settings["openflow.port"]] if settings["openflow.port"] else OPENFLOW_PORTS:
        try:
            with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET) as trial:
                trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                trial.bind((address, port))
        except OSError as error:
            raise BadSetting(f"cannot listen on {address} port {port}: {error.strerror}; change "
                             "openflow.address or openflow.port") from None


def _run(settings: Settings, conf: Any) -> int:
    """Until a signal, or until the listener or the steering ends."""
    from os_ken import log
    from os_ken.base.app_manager import AppManager
    from os_ken.lib import hub

    signals = []
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda number, _: signals.append(number))
    log.init_log()
    if conf.pid_file:
        with open(conf.pid_file, "w") as file:
            file.write(str(os.getpid()))
    manager = AppManager.get_instance()
    manager.load_apps(list(dict.fromkeys(["dlep_steer.app", *conf.app_lists, *conf.app])))
    manager.instantiate_apps(**manager.create_contexts(), dlep_settings=settings)
    vital = [manager.applications[name].main_thread for name in ("Steer", "ofp_event")]
    while not signals:
        if not all(thread.is_alive() if hasattr(thread, "is_alive") else not thread.dead
                   for thread in vital):
            logging.error("%s: a thread that it needs has ended", PROGRAM)
            return 1
        hub.sleep(WATCH_S)
    manager.close()
    return 0


def _start(arguments: list[str]) -> int:
    parser = _own_parser()
    own, rest = parser.parse_known_args(arguments)
    settings = Settings()
    for path in own.config:
        settings.read(path)
    if {"-h", "--help"} & set(rest):
        print(parser.format_help() + "\nIt also takes these, which are os-ken's options.\n")
    if not find_spec("os_ken"):
        raise BadSetting("os-ken is missing; install python3-os-ken")
    conf = _load_os_ken(rest)
    _merge(settings, conf, own)
    settings.check()
    _check_tls(settings)
    if own.check:
        print(settings.file_text(), end="")
        return 0
    _check_listening(settings)
    return _run(settings, conf)


def main() -> int:
    try:
        status = _start(sys.argv[1:])
    except (OSError, ValueError, ImportError) as error:
        print(f"{PROGRAM}: {error}", file=sys.stderr)
        status = 1
    sys.stdout.flush()
    os._exit(status)  # os-ken cannot end its native threads, and Python would wait for them
