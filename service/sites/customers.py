"""Find one of a site's customers, and erase them."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection

from connectors.database import hand_overs, planning_queue, site_data, statements
from connectors.database.sites import load_sites
from domain.errors import InputError
from domain.sites import SiteHistory, Supply


def find_supplies(history: SiteHistory, customer_id: str | None, day: date | None) -> list[Supply]:
    """A customer who left and came back has several."""
    found = [
        supply
        for supply in history.supplies
        if customer_id in (None, supply.customer_id) and (day is None or supply.covers(day))
    ]
    if not found:
        known = "; ".join(map(str, history.supplies)) or "nobody"
        raise InputError(f"{history.ean} has no such customer. It has supplied: {known}")
    return found


def check_erasable(db: Connection, history: SiteHistory, supplies: Sequence[Supply], today: date) -> None:
    for supply in () if history.is_removed else supplies:
        if supply.last_day is None or supply.last_day >= today:
            former = "; --customer or --day picks a former customer" if len(supplies) > 1 else ""
            raise InputError(f"{history.ean} is still served; `spotpilot sites remove` comes first{former}")
    _check_corrected(db, history, supplies)
    is_waiting = any(ean == history.ean and day <= today for ean, day in hand_overs.waiting(db))
    if is_waiting or planning_queue.replan_requests_of(db, [history.ean]):
        raise InputError(
            f"the broker still retains topics of {history.ean}; a running daemon clears them in seconds"
        )


def _check_corrected(db: Connection, history: SiteHistory, supplies: Sequence[Supply]) -> None:
    """An erased statement cannot give its days up, so the next customer would pay for them again."""
    others = [one for one in history.supplies if one not in supplies]
    for number, scope in statements.standing(db, history.ean).items():
        is_theirs = (scope.supply_in(history) or history.supply_on(scope.supply_from)) in supplies
        if is_theirs and (
            days := [day for day in scope.billed_days if any(one.covers(day) for one in others)]
        ):
            raise InputError(
                f"statement {number} bills days that are now another customer's; `spotpilot statements issue "
                f"--site {history.ean} --from {min(days)} --to {max(days)}` corrects it, and comes first"
            )


def erase(db: Connection, history: SiteHistory, supplies: Sequence[Supply]) -> int:
    """Returns how many rows went."""
    if len(supplies) == len(history.supplies):
        return site_data.erase(db, history.ean)
    return sum(site_data.erase_supply(db, load_sites(db, history.ean)[history.ean], one) for one in supplies)
