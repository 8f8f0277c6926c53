"""Starts the sample APIs and the gateway, gives the tour, and serves until it is told to stop."""

import asyncio
import os
import shlex
import shutil
import signal
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import aiohttp
import click

from gateway.app.gateway import running
from gateway.demo import background_traffic, sample_apis, tour
from gateway.demo.callers import Caller
from gateway.demo.workspace import Workspace, lay_out, new_api_key, write_variables
from gateway.util.secrecy import KnownSecrets


async def run_demo(
    folder: Path, secrets: KnownSecrets, *, keep_serving: bool, with_tour: bool = True
) -> None:
    stop = asyncio.Event()
    _set_on(stop, signal.SIGINT, signal.SIGTERM)
    shop_key, model_key = new_api_key("shop"), new_api_key("model")
    async with AsyncExitStack() as stack:
        shop_url = await stack.enter_async_context(sample_apis.serving(sample_apis.shop(), shop_key))
        model_url = await stack.enter_async_context(sample_apis.serving(sample_apis.model(), model_key))
        pager_url = await stack.enter_async_context(sample_apis.serving(sample_apis.pager(), None))
        workspace = lay_out(folder, shop_url, shop_key, model_url, pager_url)
        urls = (await stack.enter_async_context(running(workspace.config, secrets))).urls
        _set_on(stop, signal.SIGHUP)  # a closed terminal ends a demo, where a gateway would reload
        session = await stack.enter_async_context(aiohttp.ClientSession())

        admin = Caller(session, f"{urls['admin']}/api/v1", workspace.admin_key)
        support = Caller(session, urls["proxy"], workspace.tokens["support-bot"])
        analyst = Caller(session, urls["proxy"], workspace.tokens["analyst"])
        for owner in ("alice", "bob"):
            await admin.expect(200, "PUT", "/credentials/model", {"secret": model_key, "owner": owner})

        click.echo("The gateway holds the key to a sample shop. The agent support-bot has only a token.")
        if not with_tour:
            variables = shlex.quote(str(write_variables(workspace, urls["proxy"])))
            click.echo(f"To call it from another terminal, first run: source {variables}")
            click.echo(f"Serving at {urls['proxy']} until Ctrl-C.")
            await stop.wait()
            return
        await tour.show(support, admin, Caller(session, shop_url, support.key))
        await tour.fill_the_log(support, analyst, admin)
        await tour.verify_the_log(admin)
        if keep_serving:
            link = await admin.expect(201, "POST", "/session/links", {"expires_in": "1h"})
            _print_next_steps(workspace, urls["proxy"], link["url"])
            busy = asyncio.create_task(background_traffic.keep_busy(support, analyst, admin))
            await stop.wait()
            busy.cancel()


def _set_on(event: asyncio.Event, *signals: signal.Signals) -> None:
    for number in signals:
        asyncio.get_running_loop().add_signal_handler(number, event.set)


def _print_next_steps(workspace: Workspace, proxy_url: str, console_link: str) -> None:
    gateway = _own_command()
    curl = f"curl -H 'Authorization: Bearer {workspace.tokens['support-bot']}'"
    sections = {
        "Open the console. A refund waits there for you; this link signs you in once": [console_link],
        "Be the agent, in another terminal. The second call waits until you decide": [
            f"{curl} {proxy_url}/shop/v1/orders",
            f"{curl} {proxy_url}/shop/v1/refunds -d amount=9900",
        ],
        "Be the admin": [
            f"export GATEWAY_CONFIG={shlex.quote(str(workspace.config))} GATEWAY_KEY={workspace.admin_key}",
            f"{gateway} approvals list",
            f"{gateway} audit query --limit 10",
            f"{gateway} audit verify",
        ],
    }
    for heading, lines in sections.items():
        click.secho(f"\n{heading}:", bold=True)
        click.echo("\n".join(f"    {line}" for line in lines))
    click.echo(f"\nServing until Ctrl-C. For your own APIs, run `{gateway} init` in a new terminal.")


def _own_command() -> str:
    """How another terminal runs this same gateway, which `make run` does not put on the PATH."""
    script = Path(sys.executable).with_name("gateway")
    if not script.exists():
        return f"{shlex.quote(sys.executable)} -m gateway"
    on_every_path = shutil.which("gateway") and "VIRTUAL_ENV" not in os.environ
    return "gateway" if on_every_path else shlex.quote(str(script))
