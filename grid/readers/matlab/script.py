"""Reads the tables of a plain case file."""

import re

import numpy as np

from gridsteer.grid.readers.matlab.struct import Struct


def run_script(text: str, origin: str) -> Struct:
    text, struct = re.sub(r"%.*", "", text), Struct()
    for name, body in re.findall(r"mpc\.(\w+)\s*=\s*(\[[^\]]*|[\d.]+)", text):
        rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", body.lstrip("["))]
        struct.fields[name] = np.array([row for row in rows if row], float)
    return struct
