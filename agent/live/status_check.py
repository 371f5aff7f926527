"""A controller's word is no proof. Of the status that it claims, only what is proven is kept."""

from math import isclose

from gridsteer.agent.live.agent import answer
from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.live.outage_words import with_incurable
from gridsteer.agent.live.policies import POLICIES, Policy, require_memory
from gridsteer.agent.live.shield import shielded
from gridsteer.agent.proof.verdict import Verdict
from gridsteer.errors import GridsteerError
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import dispatch_from
from gridsteer.wire.messages import LimitBound, Move, Setpoints, State

_ROUNDING = 1e-8  # more than a trip through MW and back changes a figure by


class StatusCheck:
    """Judges others' moves, whatever the scenario's policy, and with no solver's licence."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario.with_overrides({"agent.solver": "clarabel"})

    def check(self, state: State) -> Move:
        """The verdict on the state's `proposal`. Without one, the `certified` policy's move."""
        require_memory(self._scenario.network)
        return answer(Observation(state, self._scenario), POLICIES["certified"])

    def review(self, claim: Move, state: State) -> tuple[Move, str]:
        """The move to make and record, and a remark if it is not as it was sent."""
        if not self._scenario.spec.agent.shield or state.proposal is not None:
            return self._confirmed(claim, state)
        observation = Observation(state, self._scenario)
        wish = Choice(
            dispatch_from(claim.generators, observation.network, present=observation.present)
        )
        move = answer(observation, shielded(Policy(lambda _: wish)))
        is_changed = move.shield is not None and move.shield.stepped_in
        return move, f"the shield made the nearest {move.status} move instead" * is_changed

    def _confirmed(self, claim: Move, state: State) -> tuple[Move, str]:
        """A true claim comes back unchanged, so `gridsteer agent` gives the moves of a `run`."""
        if claim.status == "uncertified" and not (
            claim.safe_share or claim.secure or claim.outages
        ):
            nothing = Move(run=claim.run, step=claim.step, generators=claim.generators)
            unclaimed: dict[str, object] = {"covers": 0.0, "absorbs": None, "absorbs_mw": None}
            unclaimed |= self._security(claim, nothing, state)
            return claim.model_copy(update=unclaimed), ""
        proof = self._proof(claim, state)
        aside = "recorded as not secure: the check does not bear that claim out"
        aside *= bool(claim.secure and not proof.secure)
        claim = claim.model_copy(update=self._security(claim, proof, state))
        absorbs = _at_most(claim.absorbs, proof.absorbs)
        in_mw = absorbs and (proof.absorbs_mw or 0) * (absorbs / (proof.absorbs or 1))
        figures = {
            "absorbs": absorbs,
            "absorbs_mw": _at_most(claim.absorbs_mw, in_mw),
            "safe_share": _at_most(claim.safe_share, proof.safe_share),
        }
        if not _same_bounds(claim.excesses, proof.excesses):
            claim = claim.model_copy(update={"excesses": proof.excesses})
        shares = {"certified": 1.0, "partial": claim.covers, "recovering": proof.covers}
        covers = shares.get(claim.status, 0.0)
        # `recovering` also says that a limit is lost, which a stronger proof refutes.
        is_refuted = claim.status == "recovering" != proof.status
        if Verdict(proof.status, proof.covers).bears_out(claim.status, covers) and not is_refuted:
            return claim.model_copy(update=figures | {"covers": covers}), aside
        share = f" for {claim.covers:.0%} of the set" if claim.status == "partial" else ""
        reason = f"the controller claimed {claim.status}{share}, which the check does not bear out"
        reason = f"{reason}: {proof.reason or 'every limit is kept'}"
        found = {"status": proof.status, "covers": proof.covers, "reason": reason}
        return claim.model_copy(update=figures | found), "; ".join(
            filter(None, (f"recorded as {proof.status}: {reason}", aside))
        )

    def _security(self, claim: Move, proof: Move, state: State) -> dict[str, object]:
        """The check's own findings. Only what a search alone can tell is taken from the claim."""
        incurable = {each.outage for each in claim.outages or () if each.incurable}
        is_open = proof.outages is not None and not proof.secure
        return {
            "secure": self._scenario.security and bool(proof.secure),
            "outages": proof.outages and with_incurable(proof.outages, incurable),
            "to_secure_mw": claim.to_secure_mw if is_open else None,
            "objection": None if state.proposal is None else proof.objection,
        }

    def _proof(self, claim: Move, state: State) -> Move:
        try:
            proof = self.check(state.model_copy(update={"proposal": claim.generators}))
            if (claim.status, proof.status, state.proposal) == ("recovering", "uncertified", None):
                # Before a limit is broken, only a search can tell that no better move was at hand.
                best = self.check(state)
                if _same_setpoints(best.generators, claim.generators):
                    return best
        except GridsteerError as error:
            reason = f"the move could not be checked ({error})"
            return Move(run=claim.run, step=claim.step, generators=claim.generators, reason=reason)
        return proof


def _at_most(claimed: float | None, proven: float | None) -> float | None:
    return None if claimed is None or proven is None else min(claimed, proven)


def _same_bounds(claimed: list[LimitBound], proven: list[LimitBound]) -> bool:
    def figures(bounds: list[LimitBound]) -> dict[str, tuple[float, ...]]:
        return {f"{b.limit} {b.unit}": (b.now, b.during, b.at_end) for b in bounds}

    return len(claimed) == len(proven) and _same(figures(claimed), figures(proven))


def _same_setpoints(one: Setpoints, other: Setpoints) -> bool:
    def figures(table: Setpoints) -> dict[str, tuple[float, ...]]:
        units = zip(map(str, table.gen), zip(table.p_mw, table.v_pu, strict=True), strict=True)
        return dict(units) | {f"{name} {what}": (x,) for name, what, x in table.device_rows()}

    return _same(figures(one), figures(other))


def _same(one: dict[str, tuple[float, ...]], other: dict[str, tuple[float, ...]]) -> bool:
    return one.keys() == other.keys() and all(
        isclose(x, y, rel_tol=_ROUNDING, abs_tol=_ROUNDING)
        for name in one
        for x, y in zip(one[name], other[name], strict=True)
    )
