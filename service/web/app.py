"""All the routes."""

from collections.abc import Awaitable, Callable
from importlib.metadata import version

import structlog
from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse
from sqlalchemy.exc import DBAPIError

from connectors.database.engine import cause_of
from domain.errors import ConflictError, InputError, NotFoundError
from service.runtime.context import Context
from service.web.api import dispatch_routes, read_routes
from service.web.dashboard import page_routes, static_routes
from service.web.feed import feed_routes
from service.web.guards import Guards
from service.web.monitoring import Readiness, health_routes, metrics_routes

log = structlog.get_logger()

MAX_BODY_BYTES = 2**16
_HEADERS = {
    # The chart library sets styles inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def build_app(context: Context, readiness: Readiness) -> FastAPI:
    app, guards = (
        FastAPI(title="SpotPilot", version=version("spotpilot"), openapi_url=None),
        Guards(context.settings),
    )
    reading = [Depends(guards.may_read)]
    app.include_router(health_routes(context, readiness))
    app.include_router(static_routes())
    app.include_router(feed_routes(context))
    for routes in (read_routes(context), page_routes(context), metrics_routes(context, readiness)):
        app.include_router(routes, dependencies=reading)
    app.include_router(dispatch_routes(context), dependencies=[Depends(guards.may_dispatch)])
    app.add_api_route(
        "/api/v1/openapi.json", lambda: _described(app), dependencies=reading, include_in_schema=False
    )
    for kind in (InputError, RequestValidationError, DBAPIError):
        app.add_exception_handler(kind, _answer_error)
    app.add_middleware(GZipMiddleware, compresslevel=3)
    app.middleware("http")(_frame)
    return app


def _described(app: FastAPI) -> object:
    document = app.openapi()
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    return document | {"security": [{"token": []}]}


async def _frame(request: Request, handle: Callable[[Request], Awaitable[Response]]) -> Response:
    if (
        "transfer-encoding" in request.headers
        or int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES
    ):
        return JSONResponse({"detail": f"a body needs a Content-Length of at most {MAX_BODY_BYTES}"}, 413)
    response = await handle(request)
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _answer_error(_: Request, error: Exception) -> Response:
    if isinstance(error, DBAPIError):
        log.warning("database_failed", cause=cause_of(error))
        return JSONResponse({"detail": "the database does not answer"}, 503)
    if isinstance(error, RequestValidationError):
        # Without the value, which can be a NaN that JSON cannot hold.
        return JSONResponse(
            {"detail": [{name: one[name] for name in ("loc", "msg", "type")} for one in error.errors()]}, 422
        )
    status = 404 if isinstance(error, NotFoundError) else 409 if isinstance(error, ConflictError) else 400
    return JSONResponse({"detail": str(error)}, status)
