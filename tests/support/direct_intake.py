"""The real intake, roll-up and tagging on a stepped clock, with no broker between a test and them."""

import json
from contextlib import contextmanager
from datetime import timedelta

from config.settings import Settings
from connectors.database import quarter_hours, receipts, samples, site_faults
from connectors.database.sites import save_sites
from connectors.mqtt.message import Message
from connectors.mqtt.topics import site_topic
from domain.days import quarter_of
from service.fees.tagging import settle_sites
from service.runtime.clock import SteppedClock
from service.runtime.context import open_context
from service.telemetry.intake import Intake
from tests.support.builders import EAN, at, day, site

START = at("2026-02-10T00:00")
_ALL = range(quarter_of(START - timedelta(days=2)), quarter_of(START + timedelta(days=3)))


class DirectIntake:
    def __init__(self, context):
        self.context, self.clock, self.replans = context, context.clock, 0
        self.restart()

    def restart(self):
        self.intake = Intake(self.context, True, self._on_stored)

    def _on_stored(self, has_requested_replan, _):
        self.replans += has_requested_replan

    def query(self, function, *arguments):
        with self.context.database.read() as db:
            return function(db, *arguments)

    def message(self, payload, leaf="telemetry"):
        return Message(site_topic(EAN, leaf), json.dumps(payload).encode())

    def send(self, payload, minute=None, leaf="telemetry"):
        if minute is not None:
            self.clock.move_to(START + timedelta(minutes=minute))
        self.intake.store([self.message(payload, leaf)])

    def settle(self):
        with self.context.database.write() as db:
            return settle_sites(db, self.context, self.context.sites.refresh(db), self.clock.now())[EAN].tag

    def rows(self):
        self.settle()
        return self.query(quarter_hours.load, EAN, _ALL)

    def import_kwh(self):
        return sum(row.import_kwh or 0 for row in self.rows())

    def samples(self):
        return self.query(samples.load_samples, EAN, _ALL)

    def fault_kinds(self):
        return {one.kind for one in self.query(site_faults.latest, EAN, 100)}

    def ledger(self):
        return self.query(receipts.load, [EAN])[EAN]


@contextmanager
def direct_intake(enrolled="2026-02-10", **facts):
    with open_context(Settings(), SteppedClock(START)) as context:
        with context.database.write() as db:
            save_sites(db, [site(**facts)], day(enrolled))
        yield DirectIntake(context)


def stamp(minute):
    return (START + timedelta(minutes=minute)).isoformat()
