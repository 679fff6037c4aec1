"""The demo's stand-in market, made to record its requests and to misbehave on demand."""

from dataclasses import dataclass, field
from datetime import timedelta

from domain.days import ONE_DAY, days_through, delivery_day, is_working_day
from service.demo import synthetic
from service.demo.standin import StandIn
from tests.support.builders import numbered_day

WEB_PAGE = (200, "<!DOCTYPE html><html><body>Application is not available</body></html>")


@dataclass
class ScriptedMarket(StandIn):
    replies: dict = field(default_factory=dict)
    """By path: a (status, text) that stands in for the usual reply, or a function that gives one."""
    requests: list = field(default_factory=list)

    def answer(self, path, query, body):
        self.requests.append((self.clock.now(), path, query, body))
        reply = self.replies.get(path)
        return (reply(query, body) if callable(reply) else reply) or super().answer(path, query, body)

    def times_asked(self, path, about=""):
        return [
            when for when, asked, query, body in self.requests if asked == path and about in f"{query}{body}"
        ]

    def fill_around(self, now):
        days = list(days_through(delivery_day(now) - ONE_DAY * 7, delivery_day(now) + ONE_DAY * 45))
        self.days = {day: numbered_day(day) for day in days}
        self.fixings = [synthetic.fixing(day) for day in days if is_working_day(day)]


def scripted_market(clock):
    market = ScriptedMarket(clock, {}, [], timedelta())
    market.fill_around(clock.now())
    return market
