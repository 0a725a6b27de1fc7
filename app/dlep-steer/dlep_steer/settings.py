"""dlep-steer's settings: one table that drives the file, --set, the flags and --check."""
from typing import Any, NamedTuple

from dlepfeed import _settings

from . import values
from .values import BadSetting, Value


class Setting(NamedTuple):
    type: values.Type
    default: str
    help: str
    option: str = ""  # its name among os-ken's options


TABLE = {
    "gateway.name": Setting(values.NAME, "dlepgw", "the gateway's --name", "dlep.name"),
    "steering.margin": Setting(values.PERCENT, "20%", "how much less another link must cost to "
                               "take the traffic", "dlep.margin"),
    "steering.hold": Setting(values.duration(3600), "1s",
                             "for how long another link must cost that much less", "dlep.hold"),
    "steering.grace": Setting(values.duration_or_inf, "30s",
                              "how long flows outlive their gateway; inf keeps them", "dlep.grace"),
    "flows.table": Setting(values.number(254), "0", "the flows' table", "dlep.table"),
    "flows.priority": Setting(values.number(65535), "100", "the flows' priority", "dlep.priority"),
    "openflow.switches": Setting(values.list_of(values.DATAPATH), "", "the datapath ids of "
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
    "modem": Scope(values.MODEM, "192.0.2.2", {"port": values.list_of(values.PORT)}),
    "switch": Scope(values.DATAPATH, "00000000000000a1",
                    {key: TABLE[f"flows.{key}"].type for key in ("table", "priority")}),
    "radio": Scope(values.MAC, "02:00:00:00:07:01", {"router": values.MAC}),
}


def _row(name: str, kind: values.Type) -> tuple[str | None, str, bool]:
    section, _, key = name.rpartition(".")
    return section or None, key, kind is values.PATH


class Settings:
    def __init__(self) -> None:
        self._values = {name: setting.type(setting.default) for name, setting in TABLE.items()}
        self._scoped: dict[str, dict[Value, dict[str, Value]]] = {kind: {} for kind in SCOPES}
        self._kind = ""  # of the scope that was opened last
        self._section: dict[str, Value] = {}  # and its keys
        self._table = (
            tuple(_row(name, setting.type) for name, setting in TABLE.items()),
            tuple((kind, scope.example, tuple(_row(*each) for each in scope.keys.items()))
                  for kind, scope in SCOPES.items()),
            self._open, self._store)

    def __getitem__(self, name: str) -> Any:
        return self._values[name].value

    def each(self, kind: str, key: str) -> dict[Any, Any]:
        """That key's value in each section of that kind which has it."""
        return {name.value: keys[key].value
                for name, keys in self._scoped[kind].items() if key in keys}

    def of_switch(self, datapath: int, key: str) -> int:
        return int(self.each("switch", key).get(datapath, self[f"flows.{key}"]))

    def _open(self, kind: str, name: str) -> None:
        self._kind, self._section = kind, self._scoped[kind].setdefault(SCOPES[kind].name(name), {})

    def _store(self, section: str | None, key: str, text: str) -> None:
        if section:
            self._values[f"{section}.{key}"] = TABLE[f"{section}.{key}"].type(text)
        else:
            self._section[key] = SCOPES[self._kind].keys[key](text)

    def put(self, kind: str, name: str, key: str, value: Value) -> None:
        self._open(kind, name)
        self._section[key] = value

    def set(self, name: str, text: str, option: str) -> None:
        """`option` is where it was given."""
        try:
            self.assign(f"{name}={text}")
        except ValueError as error:
            raise BadSetting(f"{option}: {error}") from None

    def assign(self, assignment: str) -> None:
        _settings.assign(self._table, assignment)

    def read(self, path: str) -> None:
        _settings.read_file(self._table, path)

    def check(self) -> None:
        """What no single setting shows."""
        if not any(self.each("modem", "port").values()):
            raise BadSetting("say which switch port leads to each modem, as in --dlep-port "
                             "192.0.2.2=radio1, or 'port = radio1' under [modem 192.0.2.2]")
        tls = [self[f"tls.{key}"] for key in ("certificate", "key", "ca")]
        if any(tls) and not all(tls[:2]):
            raise BadSetting("TLS needs both tls.certificate and tls.key")

    def file_text(self) -> str:
        """A file that reads back the same."""
        rows = [(section, key, value.text) for name, value in self._values.items()
                for section, _, key in [name.partition(".")]]
        rows += ((f"{kind}.{name.text}", key, value.text) for kind in SCOPES
                 for name, keys in self._scoped[kind].items() for key, value in keys.items())
        return _settings.file_text(rows)
