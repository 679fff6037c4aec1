"""Bill every site. A large fleet is shared out among worker processes."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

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
Finish = Callable[[Statement | Refusal], T]


def sites_to_bill(run: BillingRun, sites: Mapping[str, SiteHistory]) -> list[SiteHistory]:
    days = run.days
    return [sites[ean] for ean in sorted(sites) if any(map(sites[ean].is_supplied, days))]


def bill_fleet(
    context: Context, run: BillingRun, sites: Mapping[str, SiteHistory], market: Market, finish: Finish[T]
) -> Iterator[T]:
    """In the order of the EANs, and a few chunks at a time, so that memory does not grow with the fleet."""
    due = sites_to_bill(run, sites)
    if len(due) < MIN_SITES:
        yield from _bill(context, run, due, market, finish)
        return
    pool, waiting = start_pool(context.settings, is_for_daemon=False), deque[Future[list[T]]]()
    try:
        for first in range(0, len(due), CHUNK_SITES):
            chunk = due[first : first + CHUNK_SITES]
            waiting.append(pool.submit(_bill_in_worker, run, chunk, market, finish))
            if len(waiting) > 2 * PROCESSES:
                yield from waiting.popleft().result()
        while waiting:
            yield from waiting.popleft().result()
    except BrokenProcessPool:
        raise InputError("a worker process died, so not every site was billed; run it again") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _bill_in_worker(
    run: BillingRun, sites: Sequence[SiteHistory], market: Market, finish: Finish[T]
) -> list[T]:
    return list(_bill(worker_context(), run, sites, market, finish))


def _bill(
    context: Context, run: BillingRun, sites: Sequence[SiteHistory], market: Market, finish: Finish[T]
) -> Iterator[T]:
    """One refusal stops no other site."""
    with context.database.read() as db:
        for history in sites:
            result: Statement | Refusal
            try:
                result = run.statement(db, history, run.sums(db, history, market))
            except InputError as error:
                result = Refusal(history.ean, str(error))
            yield finish(result)
