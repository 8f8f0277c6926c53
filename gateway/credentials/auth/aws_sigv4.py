"""AWS Signature Version 4. What an SDK signed with placeholder keys is signed again with the real ones.

A presigned URL gains no second credential, unless the request also has something in `Authorization`.
"""

import re
from urllib.parse import quote, unquote_to_bytes

import msgspec

from gateway.config.auth import AwsSigV4Auth
from gateway.config.extras import AWS_EXTRA
from gateway.credentials.auth import Presented
from gateway.credentials.auth.auth_type import AuthType, DotenvSecret, Present
from gateway.credentials.auth.resources import AuthResources
from gateway.credentials.cache import Cache, Fetched
from gateway.credentials.outside import RefusedError
from gateway.credentials.outside.aws import AwsClient, AwsKeys
from gateway.credentials.secret import missing
from gateway.credentials.sources.reader import Sources
from gateway.errors import GatewayError
from gateway.network.messages import OutboundRequest, header_value
from gateway.util.sigv4 import credential_scope

OWN_KEYS_LIFETIME = 60.0  # botocore renews a role's keys at least ten minutes before they end
AWS_SECRET_KEY = "AWS_SECRET_ACCESS_KEY"
PAYLOAD_HASH = "x-amz-content-sha256"
BUCKET_OWNER = "x-amz-expected-bucket-owner"
_REPLACED = {"authorization", "date", "x-amz-date", "x-amz-security-token"}
_SIGNED = ("host", "content-type", "content-md5", "x-amz")  # by how their names start
_S3_NAMES = {"s3", "s3-object-lambda", "s3-outposts", "s3express"}


class AwsSigner:
    def __init__(self, sources: Sources, aws: AwsClient, cache: Cache[AwsKeys]) -> None:
        self._sources = sources
        self._aws = aws
        self._cache = cache

    async def present(self, auth: AwsSigV4Auth, request: OutboundRequest, secret: str) -> Presented:
        if auth.own_identity:
            keys = await self._cache.get(None, self._fetch_own_keys)
        elif auth.access_key_id:
            token = (await self._sources.read(auth.session_token)).value if auth.session_token else None
            keys = AwsKeys((await self._sources.read(auth.access_key_id)).value, secret, token)
        else:
            keys = split_keys(secret)
        # The key id is no secret, and stands in the presigned URLs that replies carry.
        return Presented(sign(auth, request, keys), tuple(filter(None, (keys.secret_key, keys.token))))

    async def _fetch_own_keys(self) -> Fetched[AwsKeys]:
        try:
            return Fetched.lasting(await self._aws.own_keys(), OWN_KEYS_LIFETIME)
        except RefusedError as refusal:
            raise missing(f"the gateway has no AWS identity of its own ({refusal.reason})") from None


def split_keys(secret: str) -> AwsKeys:
    if not re.fullmatch(r"\w+:[!-9;-~]+(:[!-~]+)?", secret):
        raise ValueError("is not KEY_ID:SECRET_KEY or KEY_ID:SECRET_KEY:SESSION_TOKEN")
    return AwsKeys(*secret.split(":", 2))


def needs_body_hash(request: OutboundRequest) -> bool:
    """Whether the client stated no payload hash. S3's clients state one, so their uploads can stream."""
    return header_value(request.headers, PAYLOAD_HASH) is None


def sign(auth: AwsSigV4Auth, request: OutboundRequest, keys: AwsKeys) -> OutboundRequest:
    from botocore.auth import S3SigV4Auth, SigV4Auth
    from botocore.awsrequest import AWSRequest

    region, service = _scope(auth, request)
    payload_hash = _payload_hash(request)
    target = _canonical_target(request.target, is_s3=service in _S3_NAMES)
    headers = [(name, value) for name, value in request.headers if name.lower() not in _REPLACED]
    if auth.bucket_owner and service.lower() in _S3_NAMES:
        _refuse_other_owner(request, auth.bucket_owner)
        headers = [line for line in headers if line[0].lower() != BUCKET_OWNER]
        headers.append((BUCKET_OWNER, auth.bucket_owner))
    message = AWSRequest(request.method, f"{request.origin}{target}")
    for name, value in headers:
        if name.lower().startswith(_SIGNED):
            if not value.isascii():
                raise GatewayError("VALIDATION_ERROR", f"AWS signs only ASCII in {name}.", field=name)
            message.headers[name] = value  # adds a line, so repeats are kept
    signer = (S3SigV4Auth if service in _S3_NAMES else SigV4Auth)(keys, service, region)
    signer.payload = lambda _: payload_hash  # botocore never sees the body
    signer.add_auth(message)
    unsigned = [(name, value) for name, value in headers if not name.lower().startswith(_SIGNED)]
    return msgspec.structs.replace(request, target=target, headers=(*message.headers.items(), *unsigned))


def _refuse_other_owner(request: OutboundRequest, owner: str) -> None:
    in_query = BUCKET_OWNER.encode() in unquote_to_bytes(request.target.partition("?")[2]).lower()
    if in_query or header_value(request.headers, BUCKET_OWNER) not in (None, owner):
        message = f"This gateway reaches only the buckets of the account {owner}. Name no other owner."
        raise GatewayError("VALIDATION_ERROR", message, field=BUCKET_OWNER)


def _scope(auth: AwsSigV4Auth, request: OutboundRequest) -> tuple[str, str]:
    signed_for = credential_scope(header_value(request.headers, "authorization"))
    region, service = auth.region or signed_for.region, auth.service or signed_for.service
    if not region or not service:
        raise GatewayError(
            "VALIDATION_ERROR",
            "The gateway cannot tell which AWS region and service to sign for. Sign the request with "
            "placeholder keys (SigV4, not SigV4A), or set `region` and `service` under its `auth`.",
            field="authorization",
        )
    return region, service


def _payload_hash(request: OutboundRequest) -> str:
    stated = header_value(request.headers, PAYLOAD_HASH) or request.body_sha256 or ""
    if not re.fullmatch(r"[0-9a-f]{64}|UNSIGNED-PAYLOAD|STREAMING-UNSIGNED-PAYLOAD-TRAILER", stated):
        raise GatewayError(
            "VALIDATION_ERROR",
            "The gateway cannot sign a body whose chunks or events are signed one by one. Turn off chunked "
            "signing in the SDK, so that X-Amz-Content-SHA256 is a hash, UNSIGNED-PAYLOAD or "
            "STREAMING-UNSIGNED-PAYLOAD-TRAILER.",
            field=PAYLOAD_HASH,
        )
    return stated


def _canonical_target(target: str, *, is_s3: bool) -> str:
    """Encodes the query, and an S3 path, as AWS does before it checks the signature.

    A target that an SDK made has this form already.
    """
    path, mark, query = target.partition("?")
    if is_s3:
        path = "/".join(map(_encode_once, path.split("/")))
    pairs = (pair.replace("+", " ").split("=", 1) for pair in query.split("&") if pair)
    return path + mark + "&".join("=".join(map(_encode_once, pair)) for pair in pairs)


def _encode_once(text: str) -> str:
    return quote(unquote_to_bytes(text.encode(errors="surrogateescape")), safe="")


def _start(resources: AuthResources) -> Present[AwsSigV4Auth]:
    signer = AwsSigner(resources.sources, resources.aws, resources.caches.new("aws_identity"))
    return lambda auth, request, secret, ca_file: signer.present(auth, request, secret.value)


def _check_secret(auth: AwsSigV4Auth, secret: str) -> None:
    if auth.access_key_id is None:
        split_keys(secret)


AUTH_TYPE = AuthType(
    settings=AwsSigV4Auth,
    start=_start,
    check_secret=_check_secret,
    secret_parts=lambda secret: secret.split(":", 2)[1:] or [secret],  # the key id is no secret
    needs_body_hash=needs_body_hash,
    extra=AWS_EXTRA,
    dotenv=DotenvSecret(AWS_SECRET_KEY, parts=("AWS_ACCESS_KEY_ID", AWS_SECRET_KEY, "AWS_SESSION_TOKEN")),
)
