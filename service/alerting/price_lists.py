"""Alerts about price lists: one that ends, a faulty or doubtful one, and machines whose lists differ."""

from collections.abc import Iterator
from datetime import date, datetime

from sqlalchemy import Connection

from config.tariffs import doubts_about
from connectors.database import list_reports
from domain.alerts import Alert
from domain.days import ONE_DAY, days_through, delivery_day
from domain.errors import InputError
from service.prices.estimates import NOTICE_DAYS
from service.runtime.context import Context

# The alert is sent again as each of these is reached, in days before the first day without a list.
REMINDER_DAYS = (1, 3, 7, 14, NOTICE_DAYS)
CRITICAL_DAYS = 7
# Time to copy a list to every machine.
MAY_DIFFER_S = 300
_ENTER_REGULATED = (
    "Run `spotpilot tariffs export prices.xlsx`, fill it in, and run `spotpilot tariffs import prices.xlsx`."
)
_ENTER_PRODUCT = "Start from `spotpilot tariffs show`, and put the new list in price-lists/."


def price_list_alerts(db: Connection, context: Context, now: datetime) -> Iterator[Alert]:
    today = delivery_day(now)
    yield from _ending(db, context, today)
    yield from _of_nodes(db, now)
    files = context.price_list_folder.files
    for file in files:
        if file.is_built_in or (file.prices.valid_through or today) < today:
            continue
        if doubts := doubts_about(file, files):
            message = (
                f"{file.path.name} is in use, but {len(doubts)} of its entries are in doubt, such as "
                f"{doubts[0]}. Run `spotpilot tariffs check`."
            )
            yield Alert("price_list_doubted", file.path.stem[:60], "ops", "warning", message)


def _ending(db: Connection, context: Context, today: date) -> Iterator[Alert]:
    """One for the regulated prices, and one for each product in use. Each names the first day that it lacks.

    The first does not depend on the sites, so that enrolling one does not resolve it.
    """
    lists, sites = context.price_lists, context.sites.one_of_each_contract(db, today)
    found: dict[str, Alert] = {}

    def add(subject: str, lack: str, days_left: int | None, advice: str) -> None:
        if subject not in found:
            found[subject] = _ending_alert(subject, lack, days_left, advice)

    for days_left, day in enumerate(days_through(today, today + ONE_DAY * NOTICE_DAYS)):
        if not (has_regulated := any(one.covers(day) for one in lists.regulated)):
            lack = f"no price list gives the regulated prices for {day}"
            add("regulated", lack, days_left, _ENTER_REGULATED)
        for site in sites:
            try:
                tariff = lists.nearest_tariff(site, day)
            except InputError:
                continue  # Its lists were taken away. The refusal of its plan says so.
            of_product = lists.nearest_product(site, day)[1]
            if (successor := tariff.product.successor) and tariff.product.cause_of_move(site, day):
                # A site that leaves our products is no emergency, so this one stays a warning.
                add(successor.product, f"{site.ean}: {of_product}", None, _ENTER_PRODUCT)
            elif of_site := tariff.lack if has_regulated else of_product:
                advice = _ENTER_PRODUCT if of_product or tariff.regulated.covers(day) else _ENTER_REGULATED
                add(site.product, f"{site.product}: {of_site}", days_left, advice)
    yield from found.values()


def _ending_alert(subject: str, lack: str, days_left: int | None, advice: str) -> Alert:
    stage = "A price list is needed"
    if days_left is not None:
        within = min(days for days in REMINDER_DAYS if days >= days_left)
        stage += {0: " now", 1: " by tomorrow"}.get(days_left, f" within {within} days")
    message = (
        f"{stage} ({lack}). Until it is entered, such days are planned with the "
        f"nearest list and marked estimated, and get no statement. {advice}"
    )
    is_near = days_left is not None and days_left <= CRITICAL_DAYS
    return Alert("price_list_ending", subject, "ops", "critical" if is_near else "warning", message, stage)


def _of_nodes(db: Connection, now: datetime) -> Iterator[Alert]:
    reports = list_reports.load(db)
    if faults := {node: one.fault for node, one in sorted(reports.items()) if one.fault}:
        fault = " ".join(next(iter(faults.values())).split())[:500]
        where = f" on node {', '.join(map(str, faults))}" * (len(reports) > 1)
        message = (
            f"The price lists{where} were refused: {fault}. The last good ones stay in use until a restart. "
            "Mend or put back the file, and run `spotpilot tariffs check`."
        )
        yield Alert("price_list_faulty", "folder", "ops", "critical", message, stage=fault)
    digests = {node: one.digest for node, one in sorted(reports.items())}
    if len(set(digests.values())) > 1 and all(
        now.timestamp() - one.since_s >= MAY_DIFFER_S for one in reports.values()
    ):
        message = (
            f"The nodes have different price lists ({', '.join(f'{n}: {d}' for n, d in digests.items())}), "
            "so a site's prices depend on which one plans it. Give every machine the same price-lists/."
        )
        yield Alert("price_lists_differ", "nodes", "ops", "critical", message)
