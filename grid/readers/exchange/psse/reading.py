"""The equipment of a PSS/E case."""

from gridsteer.files import decode_text
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.exchange.equipment import Equipment
from gridsteer.grid.readers.exchange.psse.branches import add_branches
from gridsteer.grid.readers.exchange.psse.case import PsseCase
from gridsteer.grid.readers.exchange.psse.converters import add_converters
from gridsteer.grid.readers.exchange.psse.injections import add_injections
from gridsteer.grid.readers.exchange.psse.raw_file import raw_tables
from gridsteer.grid.readers.exchange.psse.rawx_file import rawx_tables
from gridsteer.grid.readers.exchange.psse.records import Tables
from gridsteer.grid.readers.exchange.psse.substations import refuse_split_buses
from gridsteer.text import listed


def read_raw(data: bytes, origin: str) -> Equipment:
    return _equipment(raw_tables(decode_text(data, origin), origin))


def read_rawx(data: bytes, origin: str) -> Equipment:
    return _equipment(rawx_tables(decode_text(data, origin), origin))


def _equipment(tables: Tables) -> Equipment:
    case = PsseCase(tables)
    refuse_split_buses(tables)
    add_branches(case)
    add_injections(case)
    add_converters(case)
    if case.renamed:
        which = listed("", case.renamed)
        case.equipment.notes.append(Caveat(f"Records that repeat an id are kept, as {which}."))
    return case.equipment
