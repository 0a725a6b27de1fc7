"""The settings as os-ken's options: --dlep-NAME, or NAME under [dlep] in one of os-ken's files."""
from typing import Any

from os_ken import cfg

from .ports import PortName
from .settings import TABLE, Settings
from .values import LONGEST_S, BadSetting, Value

GROUP = "dlep"
_SECONDS = "dlep.hold", "dlep.grace"  # which need no unit here
OPTIONS = [
    cfg.MultiStrOpt("port", default=[], metavar="MODEM=PORT",
                    help="the switch port, by name or number, that leads to a modem; MODEM is "
                         "ADDRESS, ADDRESS%%INTERFACE, or %%INTERFACE for all modems on it"),
    *(cfg.StrOpt(setting.option.removeprefix(f"{GROUP}."), metavar="VALUE",
                 help=f"{setting.help} ({name})")
      for name, setting in TABLE.items() if setting.option.startswith(f"{GROUP}.")),
]
FILE_OPTION = cfg.StrOpt("config", help="a settings file of dlep-steer")


def _take_port(settings: Settings, entry: str) -> None:
    modem, _, port = (part.strip() for part in entry.rpartition("="))
    try:
        if not port:
            raise BadSetting
        settings.put("modem", modem, "port", Value([PortName(port)], port))
    except BadSetting:
        raise BadSetting(f"port {entry!r} is not MODEM=PORT, as in 192.0.2.2=radio1") from None


def _in_our_spelling(option: str, text: str) -> str:
    try:
        number = float(text)
    except ValueError:
        return text
    if option in _SECONDS:
        return "inf" if number > LONGEST_S else f"{number:.9f}s"
    return f"{number:.2f}" if option == "dlep.margin" else text


def take(settings: Settings, conf: Any) -> None:
    """Lets the [dlep] options that were given win over the settings so far."""
    for name, setting in TABLE.items():
        group, _, key = setting.option.rpartition(".")
        if group and (text := conf[group][key]) is not None:
            settings.set(name, _in_our_spelling(setting.option, text), f"--{group}-{key}")
    for entry in conf[GROUP].port:
        _take_port(settings, entry)
