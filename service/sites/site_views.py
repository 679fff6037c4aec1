"""One site, as the command line and HTTP show it."""

from datetime import datetime
from typing import Any

from sqlalchemy import Connection

from connectors.database import (
    dead_letters,
    fees,
    logins,
    needs,
    quarter_hours,
    samples,
    site_changes,
    site_faults,
)
from connectors.database.sites import load_sites
from connectors.mqtt.documents import fee_document, number
from domain.days import delivery_day, quarter_of, quarter_start, rfc3339
from domain.ean import parse_ean
from domain.errors import NotFoundError
from domain.sites import Site, SiteHistory, Supply
from service.prices.all_in import all_in_prices
from service.runtime.context import Context

SHOWN_QUARTERS, SHOWN_FAULTS = 8, 5


def find_site(db: Connection, text: str) -> SiteHistory:
    ean = parse_ean(text)
    if (site := load_sites(db, ean).get(ean)) is None:
        raise NotFoundError(f"no site {ean} is enrolled")
    return site


def prices_payload(db: Connection, context: Context, history: SiteHistory) -> bytes:
    today = delivery_day(context.clock.now())
    is_smart, _ = fees.verdicts(db, history.ean, today, today).get(today, (False, False))
    return all_in_prices(db, context, today).prices_of(history, is_smart).payload


def describe_site(db: Connection, context: Context, history: SiteHistory) -> dict[str, Any]:
    today = delivery_day(context.clock.now())
    ean = history.ean
    since = history.first_own_quarter(today)
    first_at, last_at = _sample_times(db, ean, since)
    tag = fees.current_tags(db, [ean], today, today).get((ean, today))
    end = quarter_of(last_at) + 1 if last_at else 0
    energies = quarter_hours.load(db, ean, range(max(end - SHOWN_QUARTERS, since), end)) if end else []
    live = needs.load_live(db, [ean], context.clock.now()).get(ean, {})
    held = logins.load(db, ean)
    return describe_facts(history.on(today)) | {
        "moves": [
            {"from": move.day.isoformat(), "product": move.successor.product, "cause": move.cause}
            for move in context.price_lists.moves(history)
        ],
        "enrolled_on": history.enrolled_on.isoformat(),
        "last_day": history.last_day and history.last_day.isoformat(),
        "supplies": [describe_supply(supply) for supply in history.supplies],
        "history": describe_history(history),
        "logins": [{"purpose": login.purpose, "issued_at": rfc3339(login.issued_at)} for login in held],
        "first_sample_at": first_at and rfc3339(first_at),
        "last_sample_at": last_at and rfc3339(last_at),
        "fee": fee_document(tag) if tag else None,
        "needs": [
            {
                "received_at": rfc3339(need.received_at),
                "request": need.spec.model_dump(mode="json", by_alias=True, exclude_defaults=True),
            }
            for need in live.values()
        ],
        "quarter_hours": [
            {
                "start": rfc3339(quarter_start(row.quarter)),
                "import_kwh": row.import_kwh,
                "export_kwh": row.export_kwh,
                "known_s": row.known_s,
                "samples": row.samples,
            }
            for row in energies
        ],
        "faults": _faults(db, ean, quarter_start(since), context.clock.now()),
    }


def _sample_times(db: Connection, ean: str, since: int) -> tuple[datetime | None, datetime | None]:
    """The first and the last from the quarter `since` on. After an earlier customer, the first is rounded."""
    state = samples.load_states(db, [ean]).get(ean)
    if state is None or (last := quarter_of(state.last_at)) < since:
        return None, None
    if quarter_of(state.first_at) >= since:
        return state.first_at, state.last_at
    heard = (one.quarter for one in quarter_hours.load(db, ean, range(since, last + 1)) if one.samples)
    return quarter_start(next(heard, last)), state.last_at


def _faults(db: Connection, ean: str, since: datetime, now: datetime) -> list[dict[str, Any]]:
    """The last refused messages, then the other trouble with its data."""
    letters = [one for one in dead_letters.latest(db, SHOWN_FAULTS, ean) if one.received_at >= since]
    doubts = [one for one in site_faults.latest(db, ean, 2 * SHOWN_FAULTS) if one.day >= delivery_day(since)]
    ongoing = {one.kind for one in doubts if one.goes_on(now)}
    rows = [
        *((rfc3339(one.received_at), one.kind, one.reason, one.kind in ongoing) for one in letters),
        *(
            (one.day.isoformat(), one.kind, one.reason, one.goes_on(now))
            for one in doubts
            if one.kind not in {letter.kind for letter in letters}
        ),
    ]
    return [dict(zip(("when", "kind", "reason", "is_recent"), row, strict=True)) for row in rows]


def describe_history(history: SiteHistory) -> list[dict[str, Any]]:
    """An entry for each day on which facts changed. The first has them all."""
    entries: list[dict[str, Any]] = []
    before: dict[str, Any] = {}
    for day, site in history.versions:
        facts = _with_removal(site)
        changes = {name: value for name, value in facts.items() if not before or before[name] != value}
        entries.append({"from": day.isoformat(), "changes": changes})
        before = facts
    return entries


def describe_changes(db: Connection, ean: str) -> list[dict[str, Any]]:
    """Every version in the order in which it was stored, with the values that it replaced."""
    entries, history = [], SiteHistory(())
    before_command = history
    last: site_changes.StoredVersion | None = None
    for one in site_changes.load(db, ean):
        # One command stores the later versions again, and their own changes are not that command's.
        is_same_command = (
            last
            and one.changed_at
            and last.from_day < one.from_day
            and (last.changed_by, last.changed_at) == (one.changed_by, one.changed_at)
        )
        before_command = before_command if is_same_command else history
        old, new = (
            _with_removal(before_command.on(one.from_day)) if before_command.versions else {},
            _with_removal(one.site),
        )
        entries.append(
            {
                "from": one.from_day.isoformat(),
                "by": one.changed_by,
                "at": one.changed_at and rfc3339(one.changed_at),
                "is_replaced": one.is_replaced,
                "changes": {
                    name: {"old": old.get(name), "new": value}
                    for name, value in new.items()
                    if old.get(name) != value
                },
            }
        )
        history, last = history.with_version(one.from_day, one.site), one
    return entries


def describe_supply(supply: Supply) -> dict[str, Any]:
    last_day = supply.last_day and supply.last_day.isoformat()
    return {
        "customer_id": supply.customer_id,
        "first_day": supply.first_day.isoformat(),
        "last_day": last_day,
    }


def _with_removal(site: Site) -> dict[str, Any]:
    return describe_facts(site) | {"is_removed": site.is_removed}


def describe_facts(site: Site) -> dict[str, Any]:
    return {name: value for name, value in vars(site).items() if name != "is_removed"} | {
        "integrations": ",".join(site.integrations) or None,
        "breaker": str(site.breaker),
        "low_tariff": str(site.low_tariff) if site.low_tariff else None,
        "low_tariff_only": ",".join(site.low_tariff_only) or None,
        "export_fee_czk_mwh": number(site.export_fee_czk_mwh),
    }
