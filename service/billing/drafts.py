"""What one site is due: its new statements, and corrections of those that it has."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, Literal

from sqlalchemy import Connection

from connectors.database import meter_days, statements
from connectors.database.statements import Content
from domain.billing.commodity import Market
from domain.billing.issued import Scope, Span, overlaps, share_out
from domain.errors import InputError
from domain.sites import SiteHistory
from service.billing import corrections
from service.billing.corrections import Version
from service.billing.documents import Document, statement_document
from service.billing.doubts import Acceptance, acceptance_for, without_doubts
from service.billing.enrolled import BillingRun
from service.billing.inputs import InputRecorder

Why = Literal["provisional", "refused", "waiting"]


@dataclass(frozen=True)
class Draft:
    corrects: int | None
    content: Content


@dataclass(frozen=True)
class Skip:
    ean: str
    span: Span
    why: Why
    cause: str
    number: int | None = None
    """Of the issued statement that stays as it is."""


@dataclass
class SiteDrafts:
    shared_inputs: Mapping[str, bytes]
    drafts: list[Draft] = field(default_factory=list)
    skips: list[Skip] = field(default_factory=list)
    unchanged: int = 0


class _NotFinalError(Exception):
    def __init__(self, why: Why, cause: str) -> None:
        self.why, self.cause = why, cause


class Drafter:
    """Each statement that touches the run's days is checked over its whole period."""

    def __init__(
        self,
        run: BillingRun,
        market: Market,
        supplier_name: str | None,
        only_corrections: bool,
        acceptance: Acceptance | None = None,
    ) -> None:
        self._run = run
        self._market = market
        self._supplier_name = supplier_name
        self._only_corrections = only_corrections
        self._acceptance = acceptance
        self._recorder = InputRecorder(market)

    def __call__(self, db: Connection, history: SiteHistory) -> SiteDrafts:
        asked, standing = (self._run.first, self._run.last), statements.standing(db, history.ean)
        revised, new = share_out(history, list(standing.values()), asked)
        scopes: list[tuple[int | None, Scope]] = [
            pair for pair in zip(standing, revised, strict=True) if overlaps(pair[1].period, asked)
        ]
        if not self._only_corrections:
            scopes += [(None, scope) for scope in new]
        result = SiteDrafts(self._recorder.shared)
        for number, scope in scopes:
            try:
                if version := self._version(db, history, number, scope):
                    packed = map(statements.pack, (version.document, version.inputs))
                    result.drafts.append(Draft(number, Content(history.ean, scope, *packed)))
                else:
                    result.unchanged += 1
            except _NotFinalError as error:
                span = scope.billed or scope.period
                result.skips.append(Skip(history.ean, span, error.why, error.cause, number))
        _hold_back_double_billing(result, standing)
        return result

    def _version(
        self, db: Connection, history: SiteHistory, number: int | None, scope: Scope
    ) -> Version | None:
        """None if the statement `number` still holds."""
        if number is None:
            return self._fresh(db, history, scope)
        issued = statements.find(db, number)
        assert issued
        assert issued.content
        old = Version(*map(statements.unpack, (issued.content.document, issued.content.inputs)))
        new = (
            self._fresh(db, history, scope, old.document)
            if scope.billed
            else corrections.nothing_in_place_of(old.document)
        )
        if not corrections.needs_correction(old.document, new.document):
            return None

        def lookup(digest: str) -> Any:
            fresh = self._recorder.shared.get(digest)
            return statements.unpack(fresh) if fresh else statements.shared_input(db, digest)

        if doubt := corrections.doubtful_prices(old, new, lookup, self._market.unchecked_days):
            raise _NotFinalError("waiting", doubt)
        explanation = {
            "differences": corrections.differences(old.document, new.document),
            "causes": corrections.causes(old, new, lookup, partial(meter_days.load_row, db, history.ean)),
        }
        return replace(new, document=new.document | explanation)

    def _fresh(
        self, db: Connection, history: SiteHistory, scope: Scope, issued: Document | None = None
    ) -> Version:
        assert scope.billed
        if scope.billed[0] >= self._run.today:
            raise _NotFinalError("provisional", "period_not_over")
        run = replace(self._run, first=scope.period[0], last=scope.period[1])
        try:
            sums = run.sums(db, history, scope.billed, self._market)
            statement = run.statement(db, history, sums)
        except InputError as error:
            raise _NotFinalError("refused", str(error)) from None
        if accepted := acceptance_for(statement, self._acceptance, issued):
            statement = without_doubts(statement, accepted.codes)
        if codes := [notice.code for notice in statement.notices if notice.is_open]:
            raise _NotFinalError("provisional", ", ".join(dict.fromkeys(codes)))
        document = statement_document(statement, supplier_name=self._supplier_name)
        if accepted:
            document["accepted"] = asdict(accepted)
        return Version(document, self._recorder.record(db, sums))


def _hold_back_double_billing(result: SiteDrafts, standing: Mapping[int, Scope]) -> None:
    """Days pass to another statement only together with the correction that gives them up."""
    while True:
        corrected = {draft.corrects for draft in result.drafts}
        clashes = (
            (draft, number)
            for draft in result.drafts
            for number, scope in standing.items()
            if number not in corrected and overlaps(scope.billed, draft.content.scope.billed)
        )
        if (clash := next(clashes, None)) is None:
            return
        draft, number = clash
        result.drafts.remove(draft)
        cause = f"statement {number} bills some of these days, and must be corrected first"
        scope = draft.content.scope
        result.skips.append(
            Skip(draft.content.ean, scope.billed or scope.period, "waiting", cause, draft.corrects)
        )
