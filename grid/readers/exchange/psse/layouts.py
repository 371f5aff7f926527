"""The sections of a .raw file in each version, and the fields of each line of their records.

A layout ends at the last field that is used, and `-` is a field that is not.
"""

# In their order, each with what the comment that ends it may call it.
_SECTIONS = {
    "general": "SYSTEM.WIDE",
    "bus": "BUS D",
    "load": "LOAD",
    "fixshunt": "FIXED",
    "generator": "GENERATOR",
    "acline": "(NON.?TRANSFORMER )?BRANCH",
    "sysswd": "(SYSTEM )?SWITCHING",
    "transformer": "TRANSFORMER(?! IMP)",
    "area": "AREA",
    "twotermdc": "TWO",
    "vscdc": "VOLTAGE|VSC",
    "impcor": "(TRANSFORMER )?IMPEDANCE",
    "ntermdc": "MULTI.TERM",
    "msline": "MULTI.SEC",
    "zone": "ZONE",
    "iatrans": "INTER",
    "owner": "OWNER",
    "facts": "FACTS",
    "swshunt": "SWITCHED",
    "gne": "GNE",
    "indmach": "INDUCTION",
    "sub": "SUBSTATION",
}


def sections(version: int) -> dict[str, str]:
    names = [name for name in _SECTIONS if version > 33 or name not in ("general", "sysswd")]
    if version == 30:
        names = [name for name in names if name not in ("fixshunt", "swshunt")]
        names.insert(names.index("impcor"), "swshunt")
    return {name: _SECTIONS[name] for name in names}


def layouts(version: int) -> dict[str, list[list[str]]]:
    """A transformer's is that of one with three windings."""

    def since(first: int, fields: str) -> str:
        return fields if version >= first else ""

    more_rates = since(34, "- " * 9)
    blocks = " ".join(f"{since(35, f's{k}')} n{k} b{k}" for k in range(1, 9))
    lines = {
        "bus": [
            "ibus name baskv ide gl bl area - vm va"
            if version == 30
            else "ibus name baskv ide area - - vm va nvhi nvlo evhi evlo"
        ],
        "load": [f"ibus loadid stat - - pl ql ip iq yp yq {since(34, '- - - dgenp dgenq dgenm')}"],
        "fixshunt": ["ibus shntid stat gl bl"],
        "generator": [
            f"ibus machid pg qg qt qb vs ireg {since(35, '-')} mbase - - - - - stat rmpct pt pb "
            f"{since(35, '-')} - - - - - - - - wmod wpf"
        ],
        "acline": [
            f"ibus jbus ckt rpu xpu bpu {since(34, 'name')} rate1 rate2 rate3 {more_rates} "
            "gi bi gj bj stat"
        ],
        "sysswd": [f"ibus jbus ckt xpu rate1 rate2 rate3 {more_rates} stat - - - name"],
        "transformer": [
            f"ibus jbus kbus ckt cw cz cm mag1 mag2 - name stat {since(34, '- ' * 9 + 'zcod')}",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1",
            *(
                f"windv{k} nomv{k} ang{k} wdg{k}rate1 wdg{k}rate2 wdg{k}rate3 {more_rates} "
                f"cod{k} - {since(35, '-')} - - - - - tab{k}"
                for k in (1, 2, 3)
            ),
        ],
        "twotermdc": [
            "name mdc rdc setvl vschd - rcomp",
            *(
                f"ip{k} nb{k} anmx{k} anmn{k} rc{k} xc{k} ebas{k} tr{k} tap{k} - - - - "
                f"{since(35, '-')} - - - xcap{k}"
                for k in "ri"
            ),
        ],
        "vscdc": [
            "name mdc rdc",
            *(
                f"ibus{k} type{k} mode{k} dcset{k} acset{k} aloss{k} bloss{k} minloss{k} smax{k} "
                f"imax{k} - maxq{k} minq{k} vsreg{k}"
                for k in (1, 2)
            ),
        ],
        "ntermdc": ["name nconv ndcbs ndcln mdc"],
        "facts": ["name ibus jbus mode - - vset shmx - - - - - - - - set1 set2 - fcreg"],
        "swshunt": [
            f"ibus {since(35, 'shntid')} modsw {since(32, '- stat')} vswhi vswlo swreg "
            f"{since(35, '-')} - - binit {blocks}"
        ],
        "indmach": [
            "ibus imid stat - - - - - - bc mbase ratekv pcode pset - - - - - "
            "ra xa xm r1 x1 r2 x2 x3 - se1 - se2"
        ],
        "subnode": ["inode - ibus stat"],
        "subswd": ["inode jnode - - - stat"],
    }
    return {table: [line.split() for line in each] for table, each in lines.items()}
