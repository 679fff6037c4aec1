"""Issue statements: draft them from one view of the data, then number them a batch at a time."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import islice

from sqlalchemy import Connection

from connectors.database import checkpoints, statements
from connectors.database.sites import ERASURES, load_sites
from domain.billing.commodity import Market
from domain.billing.issued import Span, overlaps
from domain.days import days_through
from domain.errors import InputError
from domain.sites import SiteHistory
from service.billing.doubts import Acceptance
from service.billing.drafts import Draft, Drafter, SiteDrafts, Skip
from service.billing.enrolled import BillingRun
from service.billing.fleet import for_each_site
from service.runtime.context import Context

BATCH_SITES = 200


@dataclass
class Outcome:
    numbers: list[range] = field(default_factory=list)
    skips: list[Skip] = field(default_factory=list)
    unchanged: int = 0


class Issuer:
    """Made before the market data is fetched, so that it knows what was issued since on newer data."""

    def __init__(
        self,
        context: Context,
        run: BillingRun,
        ean: str | None,
        only_corrections: bool,
        acceptance: Acceptance | None = None,
    ) -> None:
        self._context = context
        self._run = run
        self._only_corrections = only_corrections
        self._acceptance = acceptance
        self._stored_digests: set[str] = set()
        with context.database.read() as db:
            self._last_number = statements.last_number(db)
            self._erasures = checkpoints.load(db, ERASURES, 0)
            sites, issued = load_sites(db, ean), statements.periods(db, ean, (run.first, run.last))
        due = {site for site, _ in issued}
        periods = {period for _, period in issued}
        if not only_corrections:
            due |= {site for site, history in sites.items() if run.spans(history)}
            periods.add((run.first, run.last))
        self.sites: list[SiteHistory] = [sites[site] for site in sorted(due) if site in sites]
        days = {day for period in periods for day in days_through(*period) if day < run.today}
        self.market_days: list[date] = sorted(days) if self.sites else []
        self.outcome = Outcome()

    def drafts(self, market: Market) -> Generator[SiteDrafts, None, None]:
        """One for each of `sites`. Nothing is stored."""
        name = self._context.settings.supplier_name
        drafter = Drafter(self._run, market, name, self._only_corrections, self._acceptance)
        for of_site in for_each_site(self._context, self.sites, drafter):
            self.outcome.skips += of_site.skips
            self.outcome.unchanged += of_site.unchanged
            yield of_site

    def store(self, drafts: Iterable[SiteDrafts]) -> None:
        """A batch is one transaction, so a kill leaves whole statements and no gap."""
        due = (of_site for of_site in drafts if of_site.drafts)
        while batch := list(islice(due, BATCH_SITES)):
            shared: dict[str, bytes] = {}
            for inputs in {id(one.shared_inputs): one.shared_inputs for one in batch}.values():
                shared |= {key: one for key, one in inputs.items() if key not in self._stored_digests}
            with self._context.database.write() as db:
                if checkpoints.load(db, ERASURES, 0) != self._erasures:
                    raise InputError("a customer was erased meanwhile, so the issuing stopped; run it again")
                new = [(one.corrects, one.content) for one in self._not_overtaken(db, batch)]
                statements.add_shared_inputs(db, shared)
                numbers = statements.add(db, new, self._context.clock.now())
            self._stored_digests.update(shared)
            self.outcome.numbers.append(numbers)

    def _not_overtaken(self, db: Connection, batch: Sequence[SiteDrafts]) -> list[Draft]:
        """A site's drafts depend on each other, so they are stored or left out together."""
        eans = [one.drafts[0].content.ean for one in batch]
        meanwhile = statements.periods_issued_since(db, eans, self._last_number)
        kept: list[Draft] = []
        for ean, of_site in zip(eans, batch, strict=True):
            own: list[Span] = [draft.content.scope.period for draft in of_site.drafts]
            if any(overlaps(one, other) for one in own for other in meanwhile.get(ean, ())):
                cause = "another process has just issued for these days"
                self.outcome.skips.append(Skip(ean, own[0], "waiting", cause))
            else:
                kept += of_site.drafts
        return kept
