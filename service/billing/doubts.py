"""The plausibility limits are estimates, so a clerk who has checked a site can accept their doubts."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from domain.billing.notices import notice
from domain.billing.statement import Statement
from service.billing.documents import Document, plain

DOUBTS = ("over_breaker", "export_over_breaker", "unlikely_use", "low_tariff_hours", "low_register_unused")


@dataclass(frozen=True)
class Acceptance:
    codes: Sequence[str]
    reason: str
    by: str


def acceptance_for(
    statement: Statement, given: Acceptance | None, issued: Document | None
) -> Acceptance | None:
    """That of the issued statement holds for as long as the energies and the doubts are the same."""
    doubts = [(one.code, one.params) for one in statement.notices if one.code in DOUBTS]
    if given and (codes := [code for code in DOUBTS if code in given.codes and code in dict(doubts)]):
        return replace(given, codes=codes)
    if not (doubts and issued and "accepted" in issued):
        return None
    accepted = [(one["code"], one["params"]) for one in issued["notices"] if one["code"] in DOUBTS]
    before = [accepted, issued["energy_kwh"], issued["export_kwh"]]
    now = [doubts, statement.energy_kwh, statement.extras["export_kwh"]]
    return Acceptance(**issued["accepted"]) if plain(before) == plain(now) else None


def without_doubts(statement: Statement, codes: Collection[str]) -> Statement:
    """Their notices stay on it, and only inform."""
    notices = [replace(one, is_open=False) if one.code in codes else one for one in statement.notices]
    return replace(statement, notices=[*notices, notice("doubt_accepted")])
