"""The providers of master keys. A *wrapper* encrypts and decrypts data keys with one master key.

`local.py` uses a key on this machine, `aws_kms.py` one in AWS KMS, and `transit.py` one in the transit engine
of Vault or OpenBao.
"""

from typing import Protocol

import msgspec

from gateway.errors import GatewayError

Context = dict[str, str]  # says whose key this is; unwrapping under any other context fails


class Wrapper(Protocol):
    @property
    def name(self) -> str:
        """Stored with each data key, to find its master key again. It is no secret."""

    async def wrap(self, key: bytes, context: Context) -> str: ...

    async def unwrap(self, wrapped: str, context: Context) -> bytes: ...


def associated_data(context: Context) -> bytes:
    """What a wrapped key is bound to. With other bytes, no stored key would open."""
    return msgspec.json.encode(context, order="sorted")


class WrongKeyError(GatewayError):
    def __init__(self, message: str) -> None:
        super().__init__("STATE_UNAVAILABLE", message, reason="wrong_master_key")


def does_not_fit(wrapper: Wrapper) -> WrongKeyError:
    return WrongKeyError(
        f"The master key {wrapper.name} does not open the vault: it was replaced by another key of the same "
        "name, or the stored data key is damaged. Nothing was changed."
    )
