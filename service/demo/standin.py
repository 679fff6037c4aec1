"""A stand-in for OTE and ČNB on loopback. It gives out nothing before the real ones would."""

import json
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from connectors.market.ote import HOURLY_OPERATION, NAMESPACE, QUARTER_HOUR_OPERATION, SOAP_NAMESPACE
from domain.days import days_through
from domain.prices import MarketDay
from domain.rates import Fixing
from service.runtime import timetable
from service.runtime.clock import Clock

Reply = tuple[int, str]


@dataclass
class StandIn:
    clock: Clock
    days: dict[date, MarketDay]
    fixings: list[Fixing]
    lateness: timedelta = timedelta(minutes=3)

    def answer(self, path: str, query: dict[str, str], body: str) -> Reply:
        if path == "/ote":
            return 200, self._ote(body)
        if path == "/cnb":
            return self._cnb(date.fromisoformat(query["date"]))
        return 404, "not found"

    def _is_out(self, at: datetime) -> bool:
        return self.clock.now() >= at + self.lateness

    def _ote(self, request: str) -> str:
        first, last = map(date.fromisoformat, re.findall(r"Date>(\d{4}-\d\d-\d\d)<", request))
        days = [
            self.days[day]
            for day in days_through(first, last)
            if day in self.days and self._is_out(timetable.prices_due_at(day))
        ]
        return soap_reply(days, is_hourly=QUARTER_HOUR_OPERATION not in request)

    def _cnb(self, day: date) -> Reply:
        out = [
            one for one in self.fixings if one.day <= day and self._is_out(timetable.RATE_FIXED.on(one.day))
        ]
        if not out:
            return 400, json.dumps({"errorCode": "VALIDATION_ERROR"})
        fixing = max(out, key=lambda one: one.day)
        rate = {
            "validFor": str(fixing.day),
            "currencyCode": "EUR",
            "amount": 1,
            "rate": float(fixing.czk_per_eur),
        }
        return 200, json.dumps({"rates": [rate]})


def soap_reply(days: list[MarketDay], is_hourly: bool = False) -> str:
    operation, flag = (HOURLY_OPERATION, "Emerg") if is_hourly else (QUARTER_HOUR_OPERATION, "EmergencyState")
    place = (
        "<Hour>{}</Hour>"
        if is_hourly
        else "<PeriodResolution>PT15M</PeriodResolution><PeriodIndex>{}</PeriodIndex>"
    )
    items = (
        f"<Item><Date>{market.day}</Date>{place.format(index)}"
        + (f"<{flag}>1</{flag}>" if price is None else f"<Price>{price}</Price>")
        + "</Item>"
        for market in days
        for index, price in enumerate(market.prices_mwh[:: 4 if is_hourly else 1], 1)
    )
    return (
        f'<soap:Envelope xmlns:soap="{SOAP_NAMESPACE}"><soap:Body><{operation}Response xmlns="{NAMESPACE}">'
        f"<Result>{''.join(items)}</Result></{operation}Response></soap:Body></soap:Envelope>"
    )


@contextmanager
def serve(stand_in: StandIn) -> Iterator[str]:
    """Yields the base address, under which are `/ote` and `/cnb`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            url = urlsplit(self.path)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            status, text = stand_in.answer(
                url.path, {name: one[0] for name, one in parse_qs(url.query).items()}, body
            )
            self.send_response(status)
            self.send_header("Content-Length", str(len(text.encode())))
            self.end_headers()
            self.wfile.write(text.encode())

        do_POST = do_GET

        def log_message(self, format: str, *args: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
