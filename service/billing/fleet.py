"""Work through every site. A large fleet is shared out among worker processes."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import TypeVar

from sqlalchemy import Connection

from domain.billing.commodity import Market
from domain.billing.statement import Statement
from domain.errors import InputError
from domain.sites import SiteHistory
from service.billing.enrolled import BillingRun, Refusal
from service.runtime.context import Context
from service.runtime.processes import PROCESSES, start_pool, worker_context

CHUNK_SITES = 100
# Under this, starting the processes takes longer than they save.
MIN_SITES = 500

T = TypeVar("T")
Work = Callable[[Connection, SiteHistory], T]
Finish = Callable[[Sequence[Statement | Refusal]], T]
"""It gets a site's results, one for each period of supply."""


def sites_to_bill(run: BillingRun, sites: Mapping[str, SiteHistory]) -> list[SiteHistory]:
    return [sites[ean] for ean in sorted(sites) if run.spans(sites[ean])]


def bill_fleet(
    context: Context, run: BillingRun, sites: Sequence[SiteHistory], market: Market, finish: Finish[T]
) -> Iterator[T]:
    return for_each_site(context, sites, partial(_bill, run, market, finish))


def for_each_site(context: Context, sites: Sequence[SiteHistory], work: Work[T]) -> Iterator[T]:
    """In order, and a few chunks at a time, so that memory does not grow with the fleet."""
    if len(sites) < MIN_SITES:
        yield from _work_through(context, sites, work)
        return
    pool, waiting = start_pool(context.settings, is_for_daemon=False), deque[Future[list[T]]]()
    try:
        for first in range(0, len(sites), CHUNK_SITES):
            waiting.append(pool.submit(_in_worker, sites[first : first + CHUNK_SITES], work))
            if len(waiting) > 2 * PROCESSES:
                yield from waiting.popleft().result()
        while waiting:
            yield from waiting.popleft().result()
    except BrokenProcessPool:
        raise InputError("a worker process died, so not every site was billed; run it again") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _in_worker(sites: Sequence[SiteHistory], work: Work[T]) -> list[T]:
    return list(_work_through(worker_context(), sites, work))


def _work_through(context: Context, sites: Sequence[SiteHistory], work: Work[T]) -> Iterator[T]:
    with context.database.read() as db:
        for history in sites:
            yield work(db, history)


def _bill(run: BillingRun, market: Market, finish: Finish[T], db: Connection, history: SiteHistory) -> T:
    """One refusal stops no other statement."""
    results: list[Statement | Refusal] = []
    for span in run.spans(history):
        try:
            results.append(run.statement(db, history, run.sums(db, history, span, market)))
        except InputError as error:
            results.append(Refusal(history.ean, str(error)))
    return finish(results)
