"""dlep-steer's settings: one table that drives the file, --set, the flags and --check."""
import difflib
import math
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from . import settings_file, values
from .settings_file import BadSetting


class Setting(NamedTuple):
    type: values.Type
    default: str
    help: str
    option: str = ""  # its name among os-ken's options


TABLE = {
    "gateway.name": Setting(values.NAME, "dlepgw", "the gateway's --name", "dlep.name"),
    "steering.margin": Setting(values.PERCENT, "20%", "how much less another link must cost to "
                               "take the traffic", "dlep.margin"),
    "steering.hold": Setting(values.duration(3600, "up to 1h"), "1s",
                             "for how long another link must cost that much less", "dlep.hold"),
    "steering.grace": Setting(values.duration(math.inf, "or inf"), "30s",
                              "how long flows outlive their gateway; inf keeps them", "dlep.grace"),
    "flows.table": Setting(values.number(254), "0", "the flows' table", "dlep.table"),
    "flows.priority": Setting(values.number(65535), "100", "the flows' priority", "dlep.priority"),
    "openflow.switches": Setting(values.DATAPATH._replace(is_list=True), "", "the datapath ids of "
                                 "the switches to steer; by default all", "dlep.datapath"),
    # Plain OpenFlow trusts whoever connects, and os-ken would listen on every address.
    "openflow.address": Setting(values.ADDRESS, "127.0.0.1", "the address to listen on",
                                "ofp_listen_host"),
    "openflow.port": Setting(values.number(65535), "0", "the TCP port; 0 is both 6653 and 6633"),
    "tls.certificate": Setting(values.PATH, "", "turns TLS on, with this certificate", "ctl_cert"),
    "tls.key": Setting(values.PATH, "", "its private key", "ctl_privkey"),
    "tls.ca": Setting(values.PATH, "", "admits only switches that these CAs certify", "ca_certs"),
    "log.level": Setting(values.choice("error", "warning", "info", "debug"), "info",
                         "debug logs each change of a flow"),
}


class Scope(NamedTuple):
    """A kind of section of which there is one for each modem, switch or radio."""
    name: values.Type
    example: str
    keys: dict[str, values.Type]


SCOPES = {
    "modem": Scope(values.MODEM, "192.0.2.2", {"port": values.PORT._replace(is_list=True)}),
    "switch": Scope(values.DATAPATH, "00000000000000a1",
                    {key: TABLE[f"flows.{key}"].type for key in ("table", "priority")}),
    "radio": Scope(values.MAC, "02:00:00:00:07:01", {"router": values.MAC}),
}


def _unknown(name: str, known: list[str], what: str) -> BadSetting:
    nearest = difflib.get_close_matches(name.lower(), known, 1)
    return BadSetting(f"no such {what}" + (f"; the nearest is {nearest[0]}" if nearest else ""))


class Settings:
    def __init__(self) -> None:
        self._values = {name: setting.type.read(setting.default) for name, setting in TABLE.items()}
        self._scoped: dict[str, dict[Any, dict[str, Any]]] = {kind: {} for kind in SCOPES}

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def each(self, kind: str, key: str) -> dict[Any, Any]:
        """That key's value in each section of that kind which has it."""
        return {name: keys[key] for name, keys in self._scoped[kind].items() if key in keys}

    def of_switch(self, datapath: int, key: str) -> int:
        return int(self.each("switch", key).get(datapath, self[f"flows.{key}"]))

    def put(self, kind: str, name: Any, key: str, value: Any) -> None:
        self._scoped[kind].setdefault(name, {})[key] = value

    def set(self, name: str, text: str, place: str, folder: str = "") -> None:
        """`name` is SECTION.KEY or KIND.NAME.KEY. A relative file name counts from `folder`."""
        kind, _, rest = name.partition(".")
        try:
            if scope := SCOPES.get(kind := kind.lower()):
                owner, _, key = rest.rpartition(".")
                if (key := key.lower()) not in scope.keys:
                    raise BadSetting(f"a {kind} has only {' and '.join(scope.keys)}")
                self.put(kind, scope.name.read(owner), key, scope.keys[key].read(text))
            elif setting := TABLE.get(name.lower()):
                if setting.type is values.PATH and text:
                    text = os.path.abspath(os.path.join(folder, text))
                self._values[name.lower()] = setting.type.read(text)
            else:
                raise _unknown(name, list(TABLE), "setting")
        except BadSetting as error:
            raise BadSetting(f"{place}: {ascii(name[:120])[1:-1]}: {error}") from None

    def assign(self, assignment: str) -> None:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise BadSetting(f"--set {assignment!r} is not SECTION.KEY=VALUE")
        self.set(name.strip(), text.strip(), "--set")

    def read(self, path: str) -> None:
        prefix = ""
        for line in settings_file.read(path):
            if line.key is None:
                prefix = self._prefix(line) + "."
            else:
                self.set(prefix + line.key, line.value, line.place, os.path.dirname(path))

    @staticmethod
    def _prefix(header: settings_file.Line) -> str:
        kind, *rest = re.split("[ .]", header.section, maxsplit=1)
        sections = sorted({name.partition(".")[0] for name in TABLE})
        try:
            if scope := SCOPES.get(kind.lower()):
                if not rest:
                    raise BadSetting(f"it needs a name, as in [{kind} {scope.example}]")
                scope.name.read(name := settings_file.unquote(rest[0].strip()))
                return f"{kind}.{name}"
            if header.section.lower() not in sections:
                raise _unknown(kind, [*sections, *SCOPES], "section")
        except BadSetting as error:
            raise BadSetting(f"{header.place}: [{ascii(header.section[:120])[1:-1]}]: {error}")
        return header.section

    def check(self) -> None:
        """What no single setting shows."""
        if not any(self.each("modem", "port").values()):
            raise BadSetting("say which switch port leads to each modem, as in --dlep-port "
                             "192.0.2.2=radio1, or 'port = radio1' under [modem 192.0.2.2]")
        tls = [self[f"tls.{key}"] for key in ("certificate", "key", "ca")]
        if any(tls) and not all(tls[:2]):
            raise BadSetting("TLS needs both tls.certificate and tls.key")

    def lines(self) -> Iterator[str]:
        """A file that reads back the same."""
        sections: dict[str, dict[str, str]] = {}
        for name, setting in TABLE.items():
            section, _, key = name.partition(".")
            sections.setdefault(section, {})[key] = setting.type.text(self[name])
        for kind, scope in SCOPES.items():
            for owner, keys in self._scoped[kind].items():
                sections[f"{kind} {settings_file.quote(scope.name.text(owner))}"] = {
                    key: scope.keys[key].text(value) for key, value in keys.items()}
        for at, (section, texts) in enumerate(sections.items()):
            yield ("\n" if at else "") + f"[{section}]"
            for key, text in texts.items():
                yield f"{key} = {settings_file.quote(text)}".rstrip()
