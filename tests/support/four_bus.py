"""A small MATPOWER case for tests of scenario files, and a way to load scenarios on it.

Buses 1, 2, 3 and 4; 60 MW at bus 2 (area 1) and 40 MW at bus 3 (area 2). Generators 1 (bus 1),
2 and 3 (both bus 4) are in service, and generator 4 and branch 5 are not.
"""

from gridsteer.scenarios.loading import load_scenario

CASE = """function mpc = square
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3  0  0 0 0 1 1 0 110 1 1.1 0.9;
2 1 60 12 0 0 1 1 0 110 1 1.1 0.9;
3 1 40 20 0 0 2 1 0 110 1 1.1 0.9;
4 2  0  0 0 0 2 1 0 110 1 1.1 0.9;
];
mpc.gen = [
1 50 0 80 -80 1.02 100 1 200   0;
4 30 0 40 -40 1.01 100 1 100  20;
4 20 0 40 -40 1.01 100 1  60 -60;
2  0 0 40 -40 1.00 100 0  60   0;
];
mpc.branch = [
1 2 0.01 0.1 0 120 0 0 0 0 1 -30 30;
2 3 0.01 0.1 0 120 0 0 0 0 1 -30 30;
3 4 0.01 0.1 0 120 0 0 0 0 1 -30 30;
4 1 0.01 0.1 0 120 0 0 0 0 1 -30 30;
1 3 0.01 0.1 0 120 0 0 0 0 0 -30 30;
];
mpc.gencost = [
2 0 0 3 0.01 10 0;
2 0 0 3 0.01 20 0;
2 0 0 3 0.01 30 0;
2 0 0 3 0.01 40 0;
];
"""
WITHOUT_COSTS = CASE[: CASE.index("mpc.gencost")]
DISPATCH = "gen,p_mw,v_pu\n1,55.5,1.02\n2,30,1.035\n3,15.25,1.035\n"


def scenario_in(folder, text="", case=CASE, **tables):
    """`text` continues the [grid] table. Each keyword is a file, with .csv added to its name."""
    (folder / "square.m").write_text(case)
    for name, content in tables.items():
        data = content if isinstance(content, bytes) else content.encode()
        (folder / f"{name}.csv").write_bytes(data)
    (folder / "study.toml").write_text(f'[grid]\ncase = "square.m"\n{text}', "utf-8")
    return load_scenario(folder / "study.toml")
