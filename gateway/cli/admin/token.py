"""`gateway token`"""

import sys

import click

from gateway.cli.admin.shared import given, reason_option, say, show_secret
from gateway.cli.common.client import AdminClient, with_client
from gateway.cli.common.output import show_json, show_record
from gateway.cli.common.standard_input import piped_text

MAX_INPUT = 64 * 1024


@click.group()
def command() -> None:
    """Make and check short-lived tokens, with the key in GATEWAY_KEY."""


@command.command()
@click.option(
    "--scope",
    "scopes",
    metavar="NAME",
    multiple=True,
    help="A scope, or an agent's capability. Repeat for more.  [default: all that the key allows]",
)
@with_client
def issue(client: AdminClient, scopes: tuple[str, ...]) -> None:
    """Print a new token."""
    reply = client.send("POST", "/token", {"grant_type": "client_credentials", "scope": " ".join(scopes)})
    sentence = f"For {reply['expires_in']} s, this token allows: {reply['scope']}"
    show_secret(client, reply, reply["access_token"], sentence)


@command.command()
@with_client
def introspect(client: AdminClient) -> None:
    """Describe the token on stdin. Exits with 1 unless it is active."""
    reply = client.send("POST", "/token/introspect", {"token": _read_token()})
    show_record(client, reply)
    if not reply["active"]:
        sys.exit(1)


@command.command()
@reason_option
@with_client
def revoke(client: AdminClient, reason: str | None) -> None:
    """End the token on stdin.

    This also works for a pod's or a CI job's token that has not expired, and ends its runs and connections.
    """
    reply = client.send("POST", "/token/revoke", given(token=_read_token(), reason=reason))
    say(client, reply, "The gateway does not accept this token from now on.")


@command.command()
@with_client
def jwks(client: AdminClient) -> None:
    """Print the public keys that verify tokens."""
    show_json(client.get("/token/jwks"))


def _read_token() -> str:
    if sys.stdin.isatty():
        return str(click.prompt("Token", hide_input=True, err=True)).strip()
    try:
        token = piped_text(MAX_INPUT).strip()
    except ValueError as error:
        raise click.UsageError(f"The token on stdin cannot be read: {error}.") from None
    if not token:
        raise click.UsageError("There is no token on stdin.")
    return token
