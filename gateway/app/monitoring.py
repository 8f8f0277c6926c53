"""The metrics port: /metrics, /healthz and /readyz, and nothing else.

/healthz first answers once the CA and all listeners exist. /readyz fails with its causes by name: `audit`
(the log cannot be written, in write_ahead mode), `vault` (the master key does not open it), `state` (the
fleet's database is out of reach, is being repaired, or holds an entry in a newer format), `fleet` (this log
does not continue its shipped copy) and `lifecycle` (the gateway is stopping).

A label holds a fixed word or a name from the config, and never an agent, a user or a path.
"""

from aiohttp import web
from prometheus_client import Gauge, Info, ProcessCollector, disable_created_metrics
from prometheus_client.exposition import choose_encoder

from gateway import __version__
from gateway.app.core import Core
from gateway.errors import GatewayError


def build(core: Core) -> web.Application:
    def problems() -> dict[str, str]:
        return {name: problem for name, check in core.readiness.items() if (problem := check())}

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(core.metrics), headers={"Content-Type": content_type})

    async def healthz(_: web.Request) -> web.Response:
        return web.json_response({"status": "ok"})

    async def readyz(_: web.Request) -> web.Response:
        if found := problems():
            message = f"The gateway is not ready: {'; '.join(found.values())}."
            return _refusal(GatewayError("NOT_READY", message, problems=found))
        return web.json_response({"status": "ready"})

    async def anything_else(_: web.Request) -> web.Response:
        return _refusal(GatewayError("NOT_FOUND", "This port serves GET /metrics, /healthz and /readyz."))

    disable_created_metrics()  # type: ignore[no-untyped-call]
    ProcessCollector(registry=core.metrics)
    Info("gateway_build", "The running release", registry=core.metrics).info({"version": __version__})
    ready = Gauge(
        "gateway_ready",
        "1 while `/readyz` passes. When it fails, `gateway ready` names the cause.",
        registry=core.metrics,
    )
    ready.set_function(lambda: not problems())
    app = web.Application()
    app.add_routes([web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)])
    app.add_routes([web.route("*", "/{rest:.*}", anything_else)])
    return app


def _refusal(error: GatewayError) -> web.Response:
    return web.json_response(error.body(), status=error.status)
