"""The three policies under noisy load, and the certificate against the adversaries."""

import argparse

from printing import print_header, print_row
from setups import FOLLOWING_THE_OPF, steady

import gridsteer

GRIDS = ("case14_ieee", "case24_ieee_rts", "case39_epri", "case57_ieee", "case118_ieee")


def policies(runs: int) -> None:
    scenario = steady(
        "case39_epri", 0.9, 24, FOLLOWING_THE_OPF | {"start.dispatch": "least-generation"}
    )
    result = gridsteer.stress_test(scenario, runs, policies=["certified", "nominal", "straight"])
    print_header(
        "policy", "runs with a violation", "95% bounds on that risk", "violating steps",
        "certified steps", "broken certificates", "cost above the OPF", "to 90% of the way",
    )  # fmt: skip
    for row in result.rates.itertuples():
        print_row(
            row.policy, f"{row.violating_runs} of {row.runs}",
            f"{row.violating_run_rate_low:.1%} to {row.violating_run_rate_high:.1%}",
            f"{row.violating_steps:,} of {row.steps:,}", f"{row.certified_steps:,}",
            row.broken_certificates, f"{row.cost_above_opf_percent:.2f}%",
            f"{row.near_target_median_s / 60:.0f} min",
        )  # fmt: skip


def adversaries(runs: int) -> None:
    """Runs are short, since nothing pulls the load back from where its adversary takes it."""
    keys = {"plant.kind": "real", "plant.response": "adversary", "load.adversary": True}
    print_header("case", "steps", "certified", "violating", "broken certificates")
    for case in GRIDS:
        row = gridsteer.stress_test(steady(case, 0.85, 24, keys), runs).rates.iloc[0]
        counts = row.steps, row.certified_steps, row.violating_steps, row.broken_certificates
        print_row(case, *(f"{count:,}" for count in counts))


if __name__ == "__main__":
    tests = {"policies": (policies, 200), "adversaries": (adversaries, 10)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("test", choices=tests)
    parser.add_argument("--runs", type=int)
    options = parser.parse_args()
    test, usual = tests[options.test]
    test(options.runs or usual)
