"""AWS Secrets Manager."""

from contextlib import suppress
from typing import Any

import msgspec

from gateway.config.extras import AWS_EXTRA
from gateway.credentials.outside import RefusedError
from gateway.credentials.outside.aws import AwsClient
from gateway.credentials.secret import missing
from gateway.credentials.sources.source import Content, SecretSource, SourceClients


async def read(aws: AwsClient, name: str) -> str:
    """The text of the current version."""
    try:
        reply = await aws.call("secretsmanager", "get_secret_value", name, SecretId=name)
    except RefusedError as refusal:
        raise missing(f"AWS Secrets Manager answered {refusal.reason} for {name}") from None
    try:
        return str(reply["SecretString"] if "SecretString" in reply else reply["SecretBinary"].decode())
    except UnicodeDecodeError:
        raise missing(f"the secret {name} in AWS Secrets Manager is binary, not text") from None


async def _fetch(clients: SourceClients, name: str) -> Content:
    text = await read(clients.aws, name)
    with suppress(ValueError):
        return msgspec.json.decode(text, type=dict[str, Any])
    return text


SOURCE = SecretSource(fetch=_fetch, extra=AWS_EXTRA)
