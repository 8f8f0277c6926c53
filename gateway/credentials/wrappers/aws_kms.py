"""A symmetric master key in AWS KMS. The gateway needs kms:Encrypt and kms:Decrypt on it.

For a multi-Region key, the gateway asks in the Region that the config names, then in the one that wrapped the
data key, and then in its own. So the config can name another replica without a rotation.
"""

import re
from base64 import b64decode, b64encode
from typing import Any

from gateway.credentials.outside import RefusedError
from gateway.credentials.outside.aws import AwsClient
from gateway.credentials.wrappers import Context, does_not_fit
from gateway.errors import GatewayError

_MULTI_REGION_ARN = re.compile(r"(?P<service>arn:[\w-]+:kms):(?P<region>[\w-]+):(?P<key>\d+:key/mrk-\w+)")


def without_region(name: str) -> str:
    """Gives a master key's name in a form that all replicas of a multi-Region key share."""
    return _MULTI_REGION_ARN.sub(r"\g<service>::\g<key>", name)


class KmsWrapper:
    def __init__(self, aws: AwsClient, key_id: str) -> None:
        self._aws = aws
        self._key_id = key_id
        self.name = f"aws_kms:{key_id}"

    async def wrap(self, key: bytes, context: Context) -> str:
        reply = await self._call("encrypt", self._key_id, Plaintext=key, EncryptionContext=context)
        # With the key's own ARN, so that it still opens after an alias has been pointed elsewhere.
        return f"v1 {reply['KeyId']} {b64encode(reply['CiphertextBlob']).decode()}"

    async def unwrap(self, wrapped: str, context: Context) -> bytes:
        try:
            _, arn, encoded = wrapped.split(" ")
            blob = b64decode(encoded)
        except ValueError:
            raise does_not_fit(self) from None
        reply = await self._call("decrypt", arn, CiphertextBlob=blob, EncryptionContext=context)
        return bytes(reply["Plaintext"])

    async def _call(self, operation: str, key_id: str, **parameters: Any) -> dict[str, Any]:
        """Asks each replica in turn. A refusal by `key_id` itself is final, and its fault is the one told."""
        faults: dict[str, GatewayError] = {}
        for replica in await self._replicas(key_id):
            try:
                return await self._aws.call("kms", operation, replica, KeyId=replica, **parameters)
            except GatewayError as fault:
                faults[replica] = fault
            except RefusedError as refusal:
                if replica == key_id:
                    raise self._refused(operation, refusal) from None
        raise faults[key_id]

    async def _replicas(self, key_id: str) -> list[str]:
        """Lists where a multi-Region key may be: in the config's Region, its own, and the gateway's."""
        if not (arn := _MULTI_REGION_ARN.fullmatch(key_id)):
            return [key_id]
        own, configured = await self._aws.own_region(), _MULTI_REGION_ARN.fullmatch(self._key_id)
        regions = dict.fromkeys((configured["region"] if configured else own, arn["region"], own))
        return [f"{arn['service']}:{region}:{arn['key']}" for region in regions if region]

    def _refused(self, operation: str, refusal: RefusedError) -> GatewayError:
        if refusal.reason in ("IncorrectKeyException", "InvalidCiphertextException"):
            return does_not_fit(self)
        return GatewayError(
            "UPSTREAM_FAILED", f"AWS KMS would not {operation} with {self._key_id}: {refusal.reason}."
        )
