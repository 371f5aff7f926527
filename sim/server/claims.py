"""A controller's word is no proof. Of the status that it claims, only what is proven is kept."""

from collections.abc import Callable
from math import isclose

from gridsteer.errors import GridsteerError
from gridsteer.wire.messages import LimitBound, Move, Setpoints, State

Certify = Callable[[State], Move]  # the `certified` policy, which judges a state's `proposal`

_ROUNDING = 1e-8  # more than a trip through MW and back changes a figure by


def confirmed(claim: Move, state: State, certify: Certify) -> tuple[Move, str]:
    """The move to record, and a remark if its status is not the one claimed.

    A true claim comes back unchanged, so `gridsteer agent` gives the journal of `gridsteer run`.
    """
    if claim.status == "uncertified" and not claim.safe_share:
        return claim.model_copy(update={"covers": 0.0, "absorbs": None}), ""
    proof = _proof(claim, state, certify)
    figures = {
        "absorbs": _at_most(claim.absorbs, proof.absorbs),
        "safe_share": _at_most(claim.safe_share, proof.safe_share),
    }
    if not _same_bounds(claim.excesses, proof.excesses):
        claim = claim.model_copy(update={"excesses": proof.excesses})
    if _follows(claim, proof):
        covers = {"certified": 1.0, "partial": claim.covers, "recovering": proof.covers}
        return claim.model_copy(update=figures | {"covers": covers.get(claim.status, 0.0)}), ""
    share = f" for {claim.covers:.0%} of the set" if claim.status == "partial" else ""
    reason = f"the controller claimed {claim.status}{share}, which the check does not bear out"
    reason = f"{reason}: {proof.reason or 'every limit is kept'}"
    found = {"status": proof.status, "covers": proof.covers, "reason": reason}
    return claim.model_copy(update=figures | found), f"recorded as {proof.status}: {reason}"


def _proof(claim: Move, state: State, certify: Certify) -> Move:
    try:
        proof = certify(state.model_copy(update={"proposal": claim.generators}))
        if (claim.status, proof.status, state.proposal) == ("recovering", "uncertified", None):
            # Before a limit is broken, only a search can tell that no better move was at hand.
            best = certify(state)
            if _same_setpoints(best.generators, claim.generators):
                return best
    except GridsteerError as error:
        reason = f"the move could not be checked ({error})"
        return Move(run=claim.run, step=claim.step, generators=claim.generators, reason=reason)
    return proof


def _follows(claim: Move, proof: Move) -> bool:
    if claim.status == "partial":
        return proof.status in ("certified", "partial") and claim.covers <= proof.covers
    return claim.status in ("uncertified", proof.status)


def _at_most(claimed: float | None, proven: float | None) -> float | None:
    return None if claimed is None or proven is None else min(claimed, proven)


def _same_bounds(claimed: list[LimitBound], proven: list[LimitBound]) -> bool:
    def figures(bounds: list[LimitBound]) -> dict[str, tuple[float, ...]]:
        return {f"{b.limit} {b.unit}": (b.now, b.during, b.at_end) for b in bounds}

    return len(claimed) == len(proven) and _same(figures(claimed), figures(proven))


def _same_setpoints(one: Setpoints, other: Setpoints) -> bool:
    def figures(table: Setpoints) -> dict[str, tuple[float, ...]]:
        return dict(zip(map(str, table.gen), zip(table.p_mw, table.v_pu, strict=True), strict=True))

    return _same(figures(one), figures(other))


def _same(one: dict[str, tuple[float, ...]], other: dict[str, tuple[float, ...]]) -> bool:
    return one.keys() == other.keys() and all(
        isclose(x, y, rel_tol=_ROUNDING, abs_tol=_ROUNDING)
        for name in one
        for x, y in zip(one[name], other[name], strict=True)
    )
