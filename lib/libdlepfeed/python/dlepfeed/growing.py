"""Lets a named tuple gain fields and keep its length, so that code which unpacks it still runs."""
from __future__ import annotations

from typing import Any, ClassVar, TypeVar

_Record = TypeVar("_Record", bound="Growing")


class Growing(tuple[Any, ...]):
    """Derive from this and the named tuple, and give each later field a default.

    As in os.stat_result, those are reached by name only. An instance stores them in its __dict__,
    where they differ from their defaults.
    """
    _fields: ClassVar[tuple[str, ...]]

    def __new__(cls: type[_Record], *values: Any, **named: Any) -> _Record:
        later = {name: named.pop(name) for name in cls.__annotations__ if name in named}
        record = super().__new__(cls, *values, **named)
        vars(record).update(item for item in later.items() if item[1] != getattr(cls, item[0]))
        return record

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed")

    def __eq__(self, other: object) -> bool:
        return tuple.__eq__(self, other) is True and vars(self) == getattr(other, "__dict__", {})

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"{type(self).__name__}({fields})"

    def _asdict(self) -> dict[str, Any]:
        return {**dict(zip(self._fields, self)), **vars(self)}

    def _replace(self: _Record, **changes: Any) -> _Record:
        return type(self)(**{**self._asdict(), **changes})
