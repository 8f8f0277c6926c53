"""Adds the route from which `gateway run --url` learns how to set up an agent."""

from gateway.api import environment
from gateway.api.framework.routes import Api
from gateway.app.core import Core


def add_routes(core: Core, api: Api) -> None:
    api.add(*environment.routes(core.config, core.urls))
