"""Gets the API's routes, which are put together only while a gateway starts."""

import asyncio
import json
import os
import tempfile
from pathlib import Path
from unittest import mock

from gateway.api.framework.routes import Route
from gateway.app import api
from gateway.app.gateway import running
from gateway.util.secrecy import KnownSecrets

CONFIG = {"listen": dict.fromkeys(("proxy", "admin", "metrics"), "127.0.0.1:0")}


def all_routes() -> list[Route]:
    """Starts and stops a gateway with no services, on loopback, in an empty folder and environment."""
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, {"HOME": folder}, clear=True),
        mock.patch.object(api, "build", wraps=api.build) as build,
    ):
        config = Path(folder) / "gateway.yaml"
        config.write_text(json.dumps(CONFIG))
        asyncio.run(_start_and_stop(config))
    _, table, _ = build.call_args.args
    return list(table.routes)


async def _start_and_stop(config: Path) -> None:
    async with running(config, KnownSecrets()):
        pass
