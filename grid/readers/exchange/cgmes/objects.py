"""The objects of a CGMES model, each with what all its profiles say of it.

A property is known by its own name, without its class's: `r` for ACLineSegment.r.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache
from math import isfinite
from xml.etree import ElementTree

from gridsteer.errors import InputError
from gridsteer.grid.readers.sizes import MAX_NESTING

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_ID, _ABOUT, _RESOURCE = (_RDF + name for name in ("ID", "about", "resource"))
_ID_PREFIX = re.compile(r"(?:urn:uuid:|[^#]*#)?_?")
_DISPUTED = "\0"  # no XML text holds this


class Item:
    """`stated` is where it is defined, and `updated` what later profiles, such as SSH, add."""

    __slots__ = ("id", "kind", "model", "stated", "updated")

    def __init__(self, model: "CimModel", mrid: str) -> None:
        self.model, self.id, self.kind = model, mrid, ""
        self.stated: dict[str, str] = {}
        self.updated: dict[str, str] = {}

    def refusal(self, cause: str) -> InputError:
        name = f" ({self.name})" if self.name else ""
        return InputError(f"{self.model.origin}: {self.kind} {self.id}{name} {cause}")

    @property
    def name(self) -> str:
        return self.stated.get("name", "").strip(_DISPUTED)

    def text(self, name: str) -> str:
        if (value := self.updated.get(name) or self.stated.get(name, "")) == _DISPUTED:
            raise self.refusal(f"has two values of {name}. Keep one version of each profile")
        return value

    def choice(self, name: str) -> str:
        """Of an enumeration, such as `voltage` for RegulatingControlModeKind.voltage."""
        return self.text(name).rpartition(".")[2]

    def flag(self, name: str, default: bool) -> bool:
        if (value := self.text(name).lower()) not in ("", "true", "false", "1", "0"):
            raise self.refusal(f'has {name} = "{value:.40}", where true or false is needed')
        return value in ("true", "1") if value else default

    def number(self, name: str, default: float | None = None) -> float:
        if not (text := self.text(name)):
            if default is None:
                raise self.refusal(f"has no {name}")
            return default
        try:
            if isfinite(value := float(text)):
                return value
        except ValueError:
            pass
        raise self.refusal(f'has {name} = "{text:.40}", which is not a finite number')

    def positive(self, name: str) -> float:
        if (value := self.number(name)) <= 0:
            raise self.refusal(f"has {name} = {value:g}, which must be above 0")
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real, 0), self.number(imaginary, 0))

    def link(self, name: str) -> "Item | None":
        return self.needed(name) if self.text(name) else None

    def needed(self, name: str) -> "Item":
        if not (mrid := self.text(name)):
            raise self.refusal(f"has no {name}")
        if (other := self.model.items.get(mrid)) is None:
            missing = "Is a profile or the boundary set missing?"
            raise self.refusal(f"has the {name} {mrid:.80}, which is not in the model. {missing}")
        return other

    def having(self, name: str, *kinds: str) -> list["Item"]:
        """The objects of these classes whose property `name` is this one."""
        return [each for kind in kinds for each in self.model.by(kind, name).get(self.id, ())]


class CimModel:
    def __init__(self, profiles: Mapping[str, bytes], origin: str) -> None:
        self.origin = origin
        self.items: dict[str, Item] = {}
        self._kinds: dict[str, list[Item]] = defaultdict(list)
        self._indexes: dict[tuple[str, str], dict[str, list[Item]]] = {}
        for name in sorted(profiles):
            # In one piece: expat scans a long comment again with each further piece.
            parser = ElementTree.XMLParser(target=_XmlEvents(self, f"{origin}: {name}"))
            try:
                parser.feed(profiles[name])
                parser.close()
            except InputError:
                raise
            except (ElementTree.ParseError, LookupError, ValueError) as error:
                raise InputError(f"{origin}: {name} is damaged or cut short: {error}") from None
        for item in self.items.values():
            self._kinds[item.kind].append(item)

    def all(self, *kinds: str) -> Iterator[Item]:
        return (item for kind in kinds for item in self._kinds.get(kind, ()))

    def by(self, kind: str, name: str) -> dict[str, list[Item]]:
        if (index := self._indexes.get((kind, name))) is None:
            index = self._indexes[kind, name] = defaultdict(list)
            for item in self.all(kind):
                index[item.text(name)].append(item)
        return index


class _XmlEvents:
    """Takes the events of one RDF/XML file: objects at depth 2, and their properties at depth 3."""

    def __init__(self, model: CimModel, origin: str) -> None:
        self._model, self._origin, self._depth = model, origin, 0
        self._values: dict[str, str] = {}
        self._text: list[str] = []
        self._resource: str | None = None
        self.data = self._text.append

    def doctype(self, *_: object) -> None:
        raise InputError(f"{self._origin} has a DOCTYPE, which CGMES does not use")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._text.clear()
        if self._depth == 2:
            self._open(_last_word(tag), attributes)
        elif self._depth > MAX_NESTING:
            raise InputError(f"{self._origin} is nested deeper than the limit of {MAX_NESTING}")
        self._resource = attributes.get(_RESOURCE)

    def end(self, tag: str) -> None:
        if self._depth == 3:
            value = "".join(self._text).strip() if self._resource is None else _mrid(self._resource)
            name = _last_word(tag)
            if self._values.setdefault(name, value) != value:
                self._values[name] = _one_of(self._values[name], value)
        self._depth -= 1

    def _open(self, kind: str, attributes: dict[str, str]) -> None:
        if kind == "DifferenceModel":
            raise InputError(f"{self._origin} holds changes to a model, not a model")
        mrid, items = _mrid(attributes.get(_ID) or attributes.get(_ABOUT, "")), self._model.items
        if (item := items.get(mrid)) is None or (_ID in attributes and not item.stated):
            # It takes its place in the order where it is defined.
            item = items[mrid] = items.pop(mrid) if item else Item(self._model, mrid)
        if _ID in attributes or item.kind in ("", "Equipment", "Description"):
            item.kind = kind
        self._values = item.stated if _ID in attributes else item.updated


def _one_of(first: str, second: str) -> str:
    try:
        return first if float(first) == float(second) else _DISPUTED
    except ValueError:
        return _DISPUTED


def _mrid(reference: str) -> str:
    return _ID_PREFIX.sub("", reference, count=1)


@lru_cache(maxsize=4096)
def _last_word(tag: str) -> str:
    return tag.rpartition("}")[2].rpartition(".")[2]
