"""All the routes."""

from fastapi import FastAPI

from service.context import Context
from service.web.feed import feed_routes


def build_app(context: Context) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.include_router(feed_routes(context))
    return app
