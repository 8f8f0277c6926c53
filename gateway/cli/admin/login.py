"""`gateway login` and `gateway logout`"""

import hashlib
import secrets
import ssl
from pathlib import Path

import click

from gateway.cli.admin.shared import say, show_secret
from gateway.cli.common.client import (
    NO_KEY,
    AdminClient,
    NotRunning,
    connect,
    key_from_environment,
    locate_admin_port,
    url_option,
)
from gateway.cli.common.inside import NO_ADMIN_PORT, means_gateway_outside
from gateway.cli.common.logins import forget_login, save_login, saved_key, saved_logins
from gateway.cli.common.options import config_option, json_option
from gateway.cli.common.output import printable
from gateway.errors import GatewayError, StartupError
from gateway.util.user_folders import is_user_config

CODE_TRIES = 3


@click.command()
@click.option("--oidc", is_flag=True, help="Sign in at the identity provider, even with a key at hand.")
@click.option("--fresh", is_flag=True, help="The same, and have the provider ask who you are again.")
@click.option(
    "--expires-in", metavar="TIME", default="10m", show_default=True, help="How long a key's link works."
)
@config_option
@url_option
@json_option
def command(oidc: bool, fresh: bool, expires_in: str, config: Path, url: str | None, as_json: bool) -> None:
    """Get a link to the console, or sign in at the identity provider.

    With a key at hand, it prints a link that signs you in to the web console. With none, it signs this
    terminal in through a browser on any machine, and later commands act as you.
    """
    has_key = key_from_environment() or (not url and is_user_config(config))
    if has_key and not (oidc or fresh):
        client = connect(config, url, as_json)
        link = client.send("POST", "/session/links", {"expires_in": expires_in})
        show_secret(client, link, link["url"], f"This link works once, within {expires_in}:")
    elif means_gateway_outside(config, url):
        raise StartupError(NO_ADMIN_PORT)
    else:
        _sign_in_at_provider(*locate_admin_port(config, url, prefer_login=True), fresh, as_json)


@click.command()
@url_option
@config_option
@json_option
def logout(config: Path, url: str | None, as_json: bool) -> None:
    """End the sign-in that `gateway login` gave this terminal."""
    url, trust = locate_admin_port(config, url, prefer_login=True)
    if (key := saved_key(url)) is None:
        elsewhere = "".join(f" For {each.url}, name it with --url." for each in saved_logins())
        raise StartupError(f"This terminal is not signed in to {url}.{elsewhere}")
    client = AdminClient(url, key, as_json=as_json, trust=trust)
    try:
        client.send("DELETE", "/session")
    except (GatewayError, StartupError) as error:
        if not (isinstance(error, GatewayError) and error.details.get("reason") == "sign_in_ended"):
            raise StartupError(
                f"The key is off this machine, but was not revoked, so it lasts until it expires. {error}"
            ) from None
    finally:
        forget_login(client.url)
    say(client, {"url": client.url, "signed_in": False}, f"Signed out of {client.url}.")


def _sign_in_at_provider(url: str, trust: ssl.SSLContext | None, fresh: bool, as_json: bool) -> None:
    client = AdminClient(url, "", as_json=as_json, trust=trust)
    try:
        offer = client.get("/session/methods")["oidc"]
    except NotRunning as error:
        raise StartupError(f"{error} Name another with --url.") from None
    if offer is None:
        raise StartupError(f"The gateway at {client.url} has no identity provider. {NO_KEY}")
    verifier = secrets.token_hex(32)
    challenge = hashlib.sha256(verifier.encode()).hexdigest()
    link = f"{offer['console_url']}#terminal={challenge}{'&fresh' * fresh}"
    click.echo(
        f"Open this link in a browser, on any machine, and sign in:\n\n  {printable(link)}\n", err=True
    )
    granted = _trade_code(client, verifier)
    # An earlier key is overwritten and left to expire, since revoking it would end the runs that it opened.
    save_login(client.url, granted.pop("key"))
    say(client, granted, f"Signed in to {client.url} as {granted['user_id']}, until {granted['expires_at']}.")
    if key_from_environment():
        click.echo("Unset GATEWAY_KEY and GATEWAY_ADMIN_KEY, since a key there comes first.", err=True)


def _trade_code(client: AdminClient, verifier: str) -> dict[str, str]:
    tries_left = CODE_TRIES
    while True:
        code = click.prompt("The code that the page shows", err=True)
        try:
            return dict(client.send("POST", "/session/oidc/keys", {"code": code, "verifier": verifier}))
        except GatewayError as error:
            tries_left -= 1
            if error.status != 401 or not tries_left:
                raise
            click.echo(printable(error.message), err=True)
