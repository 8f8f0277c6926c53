"""Builds the admin port's application from the routes that the areas have added."""

from aiohttp import web

from gateway.api import console
from gateway.api.framework import openapi
from gateway.api.framework.routes import Api
from gateway.api.framework.server import Server
from gateway.app.core import Core
from gateway.identity.identities import Identities

REVIEW_INTERVAL = 1.0  # keys, tokens and sessions expire without any change to announce it


def build(core: Core, api: Api, identities: Identities) -> web.Application:
    api.add(*openapi.routes(api))
    server = Server(core.config, identities, core.metrics)
    identities.on_change(server.streams.review)

    async def review_streams() -> None:
        server.streams.review()

    core.jobs.every(REVIEW_INTERVAL, "review API streams", review_streams)
    app = server.application(api.routes)
    console.mount(app)
    return app
