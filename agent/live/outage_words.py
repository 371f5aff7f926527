"""What is found about outages, as a move tells it."""

from collections.abc import Collection, Sequence
from itertools import groupby

from gridsteer.agent.judging.outages import Finding
from gridsteer.scenarios.translate import limit_id
from gridsteer.text import counted
from gridsteer.wire.messages import OutageFinding

_TIGHTEST = 5  # proven outages that are listed


def reported(findings: Sequence[Finding]) -> list[OutageFinding]:
    """Every outage that is not proven or cuts power off, and the tightest few of the others.

    Those of one cause are in the order of the figure that is shown, which the proof's is not.
    """
    count = sum(not each.is_proven for each in findings) + _TIGHTEST
    cutting = [each for each in findings[count:] if each.lost_load_mw or each.lost_generation_mw]
    shown = (
        each
        for _, alike in groupby((*findings[:count], *cutting), lambda each: each.cause)
        for each in sorted(alike, key=lambda each: -each.strain.severity if each.strain else 0)
    )
    return [
        OutageFinding(
            outage=each.outage.name,
            element=each.outage.element.kind,
            id=each.outage.element.id,
            cause=each.cause,
            limit=limit_id(each.strain.limit) if each.strain else None,
            loading=round(each.strain.severity, 6) if each.strain else None,
            flow_mva=round(flow, 4) if (flow := each.strain and each.strain.flow_mva) else None,
            by_move=each.by_move or None,
            lost_load_mw=round(each.lost_load_mw, 6) or None,
            lost_generation_mw=round(each.lost_generation_mw, 6) or None,
            text=each.describe(),
        )
        for each in shown
    ]


def with_incurable(
    findings: Sequence[OutageFinding], names: Collection[str]
) -> list[OutageFinding]:
    """Adds what a search has found, which no proof can tell."""
    return [
        each.model_copy(update={"incurable": True, "text": f"{each.text} No cure was found."})
        if each.outage in names and not (each.is_proven or each.by_move or each.incurable)
        else each
        for each in findings
    ]


def objection_to(lost: Sequence[OutageFinding]) -> str:
    return f"it gives up {counted(len(lost), 'outage')} that holding is proven for. {lost[0].text}"
