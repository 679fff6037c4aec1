"""A site's prices and plan, for homes that poll."""

from enum import IntEnum
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import PlainTextResponse

from connectors.database import plans
from connectors.homes import emhass, loxone
from connectors.homes.periods import read_prices
from connectors.mqtt.documents import Document
from service.runtime.context import Context
from service.sites.access import FEED, is_valid, login_name
from service.sites.site_views import find_site, prices_payload
from service.web.guards import secret_of


class Step(IntEnum):
    QUARTER = 15
    HALF = 30
    HOUR = 60


def feed_routes(context: Context) -> APIRouter:
    def check_token(ean: str, request: Request) -> None:
        with context.database.read() as db:
            # One answer for a wrong token and an unknown site, so that it tells nobody who is a customer.
            if not is_valid(db, login_name(ean, FEED), secret_of(request)):
                challenge = {"WWW-Authenticate": 'Basic realm="SpotPilot feed"'}
                raise HTTPException(401, "this site's feed token is needed", challenge)

    def site_prices(ean: str) -> bytes:
        with context.database.read() as db:
            return prices_payload(db, context, find_site(db, ean))

    router = APIRouter(prefix="/feed/v1/{ean}", tags=["feed"], dependencies=[Depends(check_token)])

    @router.get("/prices")
    def prices(ean: str) -> Response:
        """The document of `sites/<ean>/prices`."""
        return _json(site_prices(ean), "no price is known")

    @router.get("/plan")
    def plan(ean: str) -> Response:
        """The document of `sites/<ean>/plan`."""
        with context.database.read() as db:
            return _json(plans.load(db, ean), "the site has no plan")

    @router.get("/emhass")
    def for_emhass(
        ean: str, minutes: Step = Step.HALF, hours: Annotated[int, Query(ge=5, le=48)] = 24
    ) -> Document:
        """Runtime parameters for `naive-mpc-optim`."""
        parameters = emhass.parameters(
            read_prices(site_prices(ean)), context.clock.now(), minutes.value, hours
        )
        if parameters is None:
            raise HTTPException(503, f"fewer than {emhass.MIN_STEPS} steps from now have a price")
        return parameters

    @router.get("/loxone", response_class=PlainTextResponse)
    def for_loxone(ean: str, unknown: Annotated[float | None, Query(ge=-1000, le=1000)] = None) -> str:
        """Hourly prices. `unknown` is the buy price of an hour that has none."""
        return loxone.hourly_inputs(read_prices(site_prices(ean)), context.clock.now(), unknown)

    return router


def _json(payload: bytes, lack: str) -> Response:
    if not payload:
        raise HTTPException(503, lack)
    return Response(payload, media_type="application/json")
