"""From a file's bytes to powerio's tables. What powerio would let pass in silence is refused."""

import io
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

import numpy as np

from gridsteer.archives import packed, unpacked
from gridsteer.errors import InputError
from gridsteer.files import decode_text
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.exchange.raw_sections import with_named_sections
from gridsteer.grid.readers.sizes import MAX_UNPACKED_BYTES, check_bus_count

Record = dict[str, Any]

_VERSIONS = range(32, 36)
_LABELS = re.compile(  # PSS/E data that is no equipment
    r"OWNER|ZONE|AREA|MULTI-SECTION|SUBSTATION|IMPEDANCE CORRECTION|SYSTEM.WIDE"
    r"|`(owner|zone|area|iatrans\w*|msline|sub\w*|impcor|general|gauss|newton|adjust|tysl|solver"
    r"|rating)`"
)
_CIM_CLASS = re.compile(r"\d+ (?:\w+:)?(\w+) object")
_CIM_EQUIPMENT = re.compile(
    r"(?!Sv)\w*(Machine|Injection|Compensator|Converter|Consumer|Load|Source|Connection|Segment)"
    r"|Equivalent(Branch|Shunt)|StationSupply|PowerTransformer"
)


@dataclass(frozen=True, eq=False)
class ParsedCase:
    """In MW, MVAr and degrees, with impedances in p.u. on the system base."""

    tables: Record
    is_cgmes: bool
    lines_rate_current: bool = False  # PSS/E's NXFRAT and XFRRAT
    transformers_rate_current: bool = False
    notes: tuple[str, ...] = ()
    second_kv: Mapping[str, float] = field(default_factory=dict)  # CGMES: ratedU of each end 2

    def details(self, table: str) -> list[Record]:
        return list((self.tables.get("detailed_connectivity") or {}).get(table) or ())

    def described(self, record: Record, kind: str) -> Record:
        """An element's name and its source's own properties."""
        return self._metadata.get((kind, record.get("uid")), {})

    @cached_property
    def _metadata(self) -> dict[tuple[str, Any], Record]:
        return {
            (entry["component"]["component_type"], entry["component"]["local_id"]): {
                "name": entry.get("name") or "",
                **entry["properties"],
            }
            for entry in self.details("component_metadata")
        }


def column(records: list[Record], key: str) -> FloatArray:
    return np.array([record.get(key) for record in records], dtype=float)


def parse_raw(data: bytes, origin: str) -> ParsedCase:
    text = decode_text(data, origin)
    first = re.search(r"^(?!@!).*\S.*", text, re.MULTILINE)
    cells = re.split(r"\s*,\s*|\s+", first[0][:500].partition("/")[0].strip()) if first else []
    header = _header(
        dict(zip(("ic", "sbase", "rev", "xfrrat", "nxfrat"), cells, strict=False)), origin
    )
    text = with_named_sections(text, header[0], origin)
    return ParsedCase(_psse_tables(text, "psse", origin), False, *header[1:])


def parse_rawx(data: bytes, origin: str) -> ParsedCase:
    text = decode_text(data, origin)
    try:
        case = json.loads(text)["network"]["caseid"]
        values = case["data"][0] if isinstance(case["data"][0], list) else case["data"]
        named = {name.lower(): value for name, value in zip(case["fields"], values, strict=False)}
    except json.JSONDecodeError as error:
        cause = f"the JSON is damaged or cut short: {error.msg}"
        raise InputError(f"{origin}, line {error.lineno}: {cause}") from None
    except (LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{origin}: this is not PSS/E RAWX: it has no network.caseid") from None
    header = _header(named, origin)
    return ParsedCase(_psse_tables(text, "psse-rawx", origin), False, *header[1:])


def parse_cgmes(data: bytes, origin: str) -> ParsedCase:
    profiles = unpacked(data, origin, (".xml",), MAX_UNPACKED_BYTES)
    if not profiles:
        raise InputError(f"{origin} holds no .xml file, so it is not a CGMES model")
    tables, findings = _parsed(packed(profiles, compress=False), "cgmes", "model.zip", origin)
    notes = []
    for code, message in findings:
        if code.endswith("RECORD_UNMAPPED") and (found := _CIM_CLASS.match(message)):
            if _CIM_EQUIPMENT.fullmatch(found[1]):
                raise InputError(f"{origin}: its {found[1]} equipment cannot be modelled")
            if found[1].endswith("Limit"):
                notes.append(Caveat(f"Not used: the model's {found[1]} objects."))
    return ParsedCase(tables, True, notes=tuple(notes), second_kv=_second_kv(profiles, origin))


def _second_kv(profiles: Mapping[str, bytes], origin: str) -> dict[str, float]:
    """powerio does not pass on the rated voltages of transformers, and its impedances need them."""
    rated = {}
    for name, content in profiles.items():
        if b"PowerTransformerEnd.ratedU" not in content:
            continue
        try:
            for _, element in ElementTree.iterparse(io.BytesIO(content)):
                if element.tag.endswith("}PowerTransformerEnd"):
                    values = {
                        part.tag.rpartition(".")[2]: next(iter(part.attrib.values()), part.text)
                        for part in element
                    }
                    if int(values.get("endNumber") or 0) == 2:
                        owner = re.sub(r"^(#|urn:uuid:)_?", "", values["PowerTransformer"] or "")
                        rated[owner] = float(values["ratedU"] or "")
                if len(element):
                    element.clear()
        except (ElementTree.ParseError, KeyError, ValueError):
            raise InputError(f"{origin}: the transformer ends in {name} cannot be read") from None
    return rated


def _header(fields: Record, origin: str) -> tuple[int, bool, bool]:
    """The version, and whether the ratings of lines and of transformers are currents."""
    try:
        change, _, version, transformers, lines = (
            float(fields.get(name) or 0) for name in ("ic", "sbase", "rev", "xfrrat", "nxfrat")
        )
    except (TypeError, ValueError):
        raise InputError(
            f"{origin}: it does not begin as a PSS/E case does: IC, SBASE, REV"
        ) from None
    if version not in _VERSIONS:
        stated = f"it is PSS/E version {version:g}" if version else "it states no PSS/E version"
        raise InputError(f"{origin}: {stated}, and only 32 to 35 are read. Save it as one of those")
    if change:
        raise InputError(f"{origin}: IC is {change:g}, so it holds changes to a case, not a case")
    return int(version), lines > 0, transformers > 0


def _psse_tables(text: str, kind: str, origin: str) -> Record:
    tables, findings = _parsed(text.encode(), kind, "case", origin)
    for code, message in findings:
        what = re.split(r" section| table", message.removeprefix("PSS/E "))[0]
        if code.endswith("SECTION_UNSUPPORTED") and not _LABELS.search(what):
            raise InputError(
                f"{origin}: its {what} data cannot be modelled. Remove those records, or put "
                "fixed injections in their place"
            )
    return tables


def _parsed(data: bytes, kind: str, name: str, origin: str) -> tuple[Record, list[tuple[str, str]]]:
    try:
        import powerio
    except ImportError:
        fix = 'Run: pip install "gridsteer[exchange]"'
        raise InputError(f"{origin}: PSS/E and CGMES need an extra package. {fix}") from None
    try:
        module = powerio.parse(data, format=kind, name=name)
        if not isinstance(module.value, powerio.BalancedNetwork):
            raise InputError(f"{origin}: it does not hold one balanced network")
        check_bus_count(module.value.n_buses, origin)
        text = powerio.serialize(module).text or ""
    except powerio.PowerIOError as error:
        cause = re.sub(r"^[A-Z_.]+: (.*? read error: )?", "", str(error)).replace(f"{name}/", "")
        raise InputError(f"{origin}{_line_of(cause, data)}: {cause[:400]}") from None
    # The first value is the network. The map of its sources that follows is larger, and no use.
    tables = json.JSONDecoder().raw_decode(text, text.index("{", text.index('"value"')))[0]["data"]
    return tables, [(finding.code, finding.message) for finding in module.diagnostics]


def _line_of(cause: str, data: bytes) -> str:
    """powerio quotes a bad value, but does not say where it is."""
    value = re.search(r'field \d+ "(.+?)"', cause)
    cell = value and re.search(rb"(?<![^\s,])%s(?![^\s,])" % re.escape(value[1].encode()), data)
    return f", line {data.count(10, 0, cell.start()) + 1}" if cell else ""
