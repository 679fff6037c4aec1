"""What staff and billing do with fee tags."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date

from sqlalchemy import Connection

from connectors.database import fees, samples
from connectors.database.fees import OverrideRecord
from connectors.database.sites import load_sites
from domain.days import days_through, delivery_day, rfc3339
from domain.errors import InputError
from domain.sites import SiteHistory
from service.fees.tagging import settle_sites
from service.runtime.context import Context

EXPORT_COLUMNS = (
    "ean",
    "date",
    "status",
    "eligible",
    "trade_fee_czk_mwh",
    "override_by",
    "tagged_at",
    "reasons",
    "customer_id",
)
MAX_OVERRIDE_DAYS = 366
MAX_TEXT_CHARS = 500
_EXPORT_BATCH_SITES = 500


def override_days(
    db: Connection,
    context: Context,
    site: SiteHistory,
    days: Sequence[date],
    eligible: bool | None,
    reason: str,
    author: str,
) -> None:
    """Record the override, and tag at once those of its days that have come."""
    ean, now = site.ean, context.clock.now()
    reason, author = _checked_text(reason, "--reason"), _checked_text(author, "--by")
    if not 0 < len(days) <= MAX_OVERRIDE_DAYS:
        raise InputError(f"--to must be on or after --from, and within {MAX_OVERRIDE_DAYS} days of it")
    state = samples.load_states(db, [ean]).get(ean)
    first_day = min(site.enrolled_on, delivery_day(state.first_at)) if state else site.enrolled_on
    if days[0] < first_day:
        raise InputError(f"{days[0]} is before {first_day}, the first day of the site {ean}")
    if (handed_over := site.handed_over_on(days[-1])) and handed_over > days[0]:
        raise InputError(f"{ean} has another customer from {handed_over}; override each one's days apart")
    fees.add_overrides(db, ean, (OverrideRecord(day, eligible, reason, author, now) for day in days))
    settle_sites(db, context, {ean: site}, now, also_days=days)


def export_rows(db: Connection, first: date, last: date, statuses: Counter[str]) -> Iterator[list[object]]:
    """A row for each site and day, counted in `statuses`. A day with no tag yet is `untagged`."""
    sites = load_sites(db)
    eans = sorted(sites)
    for start in range(0, len(eans), _EXPORT_BATCH_SITES):
        batch = eans[start : start + _EXPORT_BATCH_SITES]
        tags = fees.current_tags(db, batch, first, last)
        for ean in batch:
            supplies = sites[ean].supplies
            for day in days_through(first, last):
                if sites[ean].on(day).is_removed:
                    continue
                customer_id = next((one.customer_id for one in supplies if one.covers(day)), None) or ""
                if tag := tags.get((ean, day)):
                    status = "provisional" if tag.provisional else "closed"
                    author = tag.override.author if tag.override else ""
                    cells = [str(tag.eligible).lower(), tag.trade_fee_czk_mwh, author, rfc3339(tag.tagged_at)]
                    yield [ean, day, status, *cells, " ".join(tag.reasons), customer_id]
                    statuses[status] += 1
                elif day >= sites[ean].enrolled_on:
                    yield [ean, day, "untagged", "", "", "", "", "", customer_id]
                    statuses["untagged"] += 1


def _checked_text(text: str, option: str) -> str:
    text = " ".join(text.split())
    if not 0 < len(text) <= MAX_TEXT_CHARS or not text.isprintable():
        raise InputError(f"{option} needs 1 to {MAX_TEXT_CHARS} printable characters")
    return text
