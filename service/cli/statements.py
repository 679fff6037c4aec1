"""`spotpilot statements`"""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from domain.errors import InputError
from service.cli import billing_options as shared
from service.cli.authors import By, author_of
from service.cli.billing_options import OUTPUT, option
from service.cli.common import AsJson, check_outputs, find_site, open_store
from service.runtime.terminal import note, print_json, tracked

if TYPE_CHECKING:
    from domain.billing.issued import Span
    from domain.sites import SiteHistory
    from service.billing.documents import Document
    from service.billing.doubts import Acceptance
    from service.billing.drafts import SiteDrafts
    from service.billing.enrolled import BillingRun
    from service.billing.issuing import Issuer
    from service.billing.market import MarketSource
    from service.cli.statement_lists import Listing
    from service.runtime.context import Context

app = typer.Typer(
    help="Issue final statements, which are numbered and never change. `bill` is the preview.",
    no_args_is_help=True,
)
OfSite = Annotated[str | None, typer.Option(help="One site. Else all.", metavar="EAN")]
_MAX_NUMBER = 2**31 - 1
_TAG_BATCH_SITES = 50
_MAX_REASON_CHARS = 500


@app.command()
def issue(
    site: OfSite = None,
    month: shared.Month = None,
    first_day: shared.FirstDay = None,
    last_day: shared.LastDay = None,
    tag_days: Annotated[
        bool, typer.Option("--tag-days", help="First make the fee tags that no daemon has made yet.")
    ] = False,
    accept: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CODE", help="Issue despite this doubt, such as unlikely_use. Needs --site and --reason."
        ),
    ] = None,
    reason: Annotated[
        str | None, typer.Option(help="What you checked. It is kept with the statement.")
    ] = None,
    by: By = None,
    prices: shared.Prices = None,
    rates: shared.Rates = None,
    currency: shared.HourlyCurrency = None,
    imbalance: shared.Imbalance = None,
    emergency_price: shared.EmergencyPrice = "",
    csv: shared.CsvPath = None,
    as_json: AsJson = False,
) -> None:
    """Number and store each final statement, and correct those whose inputs have changed."""
    from connectors.database import statements
    from service.billing.issuing import Issuer
    from service.cli.statement_lists import Listing, tell_skipped

    check_outputs({"--csv": csv}, [*(prices or ()), *(rates or ()), *(imbalance or ())])
    acceptance = _acceptance(site, accept, reason, by)
    listing, period = Listing(as_json, csv), shared.parse_period(month, first_day, last_day)
    source = shared.market_source(prices, rates, imbalance, currency, emergency_price)
    with open_store() as context:
        run, ean = shared.billing_run(context, period), None
        if site:
            with context.database.read() as db:
                history = find_site(db, site)
                if not statements.periods(db, ean := history.ean, (run.first, run.last)):
                    run.check_supplied(history)
        issuer = Issuer(context, run, ean, only_corrections=False, acceptance=acceptance)
        if tag_days:
            _tag_days(context, issuer.sites)
        with _drafts(issuer, run, source, "Issuing") as drafts:
            try:
                issuer.store(drafts)
            except BaseException:
                if first := next((numbers.start for numbers in issuer.outcome.numbers if numbers), None):
                    note(f"some statements were issued first; `statements list --after {first - 1}` has them")
                raise
        with context.database.read() as db:
            made = (one for numbers in issuer.outcome.numbers for one in statements.numbered(db, numbers))
            count = listing.write(one.document() for one in made)
    listing.tell(f"Issued: {count}. Unchanged: {issuer.outcome.unchanged}.")
    tell_skipped(issuer.outcome.skips)


@app.command("list")
def list_statements(
    site: OfSite = None,
    month: shared.Month = None,
    first_day: shared.FirstDay = None,
    last_day: shared.LastDay = None,
    after: Annotated[
        int, typer.Option(min=0, max=_MAX_NUMBER, help="Only those with a higher number than this.")
    ] = 0,
    due: Annotated[
        bool, typer.Option("--due", help="Only those that are due a correction, and what it would say.")
    ] = False,
    prices: shared.Prices = None,
    rates: shared.Rates = None,
    currency: shared.HourlyCurrency = None,
    imbalance: shared.Imbalance = None,
    emergency_price: shared.EmergencyPrice = "",
    csv: shared.CsvPath = None,
    as_json: AsJson = False,
) -> None:
    """List the issued statements, or those that are due a correction. Nothing is stored."""
    from connectors.database import statements
    from service.cli.statement_lists import Listing

    if not due and (prices or rates or currency or imbalance or emergency_price):
        raise InputError("market data is of use only with --due")
    check_outputs({"--csv": csv}, [*(prices or ()), *(rates or ()), *(imbalance or ())])
    listing, (first, last) = Listing(as_json, csv), shared.parse_period(month, first_day, last_day)
    period = first or date.min, last or date.max
    with open_store() as context:
        with context.database.read() as db:
            ean = find_site(db, site).ean if site else None
            if not due:
                found = statements.listed(db, ean, period if first or last else None, after)
                listing.tell(f"Statements: {listing.write(one.document() for one in found)}.")
                return
            periods = [span for _, span in statements.periods(db, ean, period)]
        if not periods:
            listing.write([])
            listing.tell("No statement was issued for those days.")
            return
        period = first or min(one[0] for one in periods), last or max(one[1] for one in periods)
        source = shared.market_source(prices, rates, imbalance, currency, emergency_price)
        _list_due(context, ean, period, after, source, listing)


@app.command()
def show(
    number: Annotated[int, typer.Argument(min=1, max=_MAX_NUMBER, metavar="NUMBER", help="Its number.")],
    csv: shared.CsvPath = None,
    html: Annotated[Path | None, option(OUTPUT, "Write a printable page here.")] = None,
    inputs: Annotated[
        bool, option(OUTPUT, "Print what each day rested on instead, as JSON.", "--inputs")
    ] = False,
    lang: shared.Lang = None,
    as_json: AsJson = False,
) -> None:
    """Show a statement as it was issued."""
    from connectors.database import statements
    from service.billing.inputs import spelled_out
    from service.cli.statement_lists import COLUMNS, with_amounts_to_book
    from service.cli.statement_outputs import plan_outputs

    if inputs and (csv or html):
        raise InputError("--inputs prints JSON, so leave out --csv and --html")
    check_outputs({"--csv": csv, "--html": html}, [])
    outputs = plan_outputs(as_json, COLUMNS, csv, html, lang=lang)
    with open_store() as context, context.database.read() as db:
        if (issued := statements.find(db, number)) is None:
            raise InputError(
                f"there is no statement {number}; so far {statements.last_number(db)} are issued"
            )
        if issued.content is None:
            raise InputError(f"statement {number} was erased with its customer")
        if inputs:
            print_json(spelled_out(db, issued.content.ean, statements.unpack(issued.content.inputs)))
            return
        correction = statements.correction_of(db, number)
    outputs.write_document(issued.document(), with_amounts_to_book)
    if correction:
        note(f"statement {correction} corrects this one")


def _acceptance(
    site: str | None, codes: list[str] | None, reason: str | None, by: str | None
) -> "Acceptance | None":
    from service.billing.doubts import DOUBTS, Acceptance

    if not codes:
        if reason or by:
            raise InputError("--reason and --by are of use only with --accept")
        return None
    if not site:
        raise InputError("--accept is for one site that you have checked, so give --site")
    if other := [code for code in codes if code not in DOUBTS]:
        raise InputError(f"--accept: {other[0]!r} cannot be accepted; only {', '.join(DOUBTS)} can")
    reason = " ".join((reason or "").split())
    if not 0 < len(reason) <= _MAX_REASON_CHARS or not reason.isprintable():
        raise InputError(f"--accept needs a --reason of 1 to {_MAX_REASON_CHARS} printable characters")
    if (author := author_of(by)) is None:
        raise InputError("--accept needs --by, since this account has no name")
    return Acceptance(codes, reason, author)


def _list_due(
    context: "Context",
    ean: str | None,
    period: "Span",
    after: int,
    source: "MarketSource",
    listing: "Listing",
) -> None:
    from connectors.database.statements import unpack
    from service.billing.issuing import Issuer
    from service.cli.statement_lists import tell_skipped

    def documents(drafts: Iterable["SiteDrafts"]) -> Iterator["Document"]:
        for draft in (draft for of_site in drafts for draft in of_site.drafts):
            if (draft.corrects or 0) > after:
                yield {"number": draft.corrects} | unpack(draft.content.document) | {"status": "due"}

    run = shared.billing_run(context, period)
    issuer = Issuer(context, run, ean, only_corrections=True)
    with _drafts(issuer, run, source, "Checking") as drafts:
        count = listing.write(documents(drafts))
    listing.tell(f"Due a correction: {count}. Unchanged: {issuer.outcome.unchanged}.")
    tell_skipped(issuer.outcome.skips)


@contextmanager
def _drafts(
    issuer: "Issuer", run: "BillingRun", source: "MarketSource", label: str
) -> Iterator[Iterator["SiteDrafts"]]:
    market = asyncio.run(source.market(issuer.market_days, run.needs_imbalance(issuer.sites)))
    with (
        closing(issuer.drafts(market)) as drafts,
        closing(tracked(drafts, label, len(issuer.sites))) as counted,
    ):
        yield counted


def _tag_days(context: "Context", sites: Sequence["SiteHistory"]) -> None:
    """As the daemon would, from the samples that are stored."""
    from service.fees.tagging import settle_sites

    for first in tracked(starts := range(0, len(sites), _TAG_BATCH_SITES), "Tagging", len(starts)):
        with context.database.write() as db:
            known = context.sites.refresh(db)
            batch = {
                one.ean: known[one.ean] for one in sites[first : first + _TAG_BATCH_SITES] if one.ean in known
            }
            settle_sites(db, context, batch, context.clock.now())
