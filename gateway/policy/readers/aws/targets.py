"""Finds the AWS service that a request is for, from its credential scope and its host.

Hosts are known from the index that ships with the gateway, so a newer service is refused until an upgrade.
"""

import re
from typing import NamedTuple

from gateway.config.hosts import Origin
from gateway.config.services import Service
from gateway.policy.operation import Unreadable
from gateway.policy.readers.aws.index import host_stem, index
from gateway.util.sigv4 import credential_scope

UNSIGNED = "aws"  # stands for the service in the name of an action, where nothing tells it

# Where IAM's prefix for actions is not the signing name.
_ACTION_PREFIXES = {
    "monitoring": "cloudwatch",
    "tagging": "tag",
    "s3express": "s3",
    "s3-object-lambda": "s3",
    "s3-outposts": "s3",
}
# These also sign for APIs that their customers define, which no model describes.
_CUSTOMER_APIS = frozenset(
    {"execute-api", "es", "aoss", "osis", "appsync", "aps", "neptune-db", "bedrock-agentcore"}
)
# Not a website's host, nor Object Lambda's, behind which a customer's code runs.
_S3_HOST = re.compile(
    r"(?:(?P<bucket>.+)\.)?"
    r"(?:s3|s3-accelerate|s3-accesspoint|accesspoint\.s3-global|s3-external-1|s3-[a-z]{2}(?:-[a-z]+)+-\d+"
    r"|s3express-[a-z0-9-]+)"
    r"(?:-fips)?(?:\.dualstack)?(?:\.[a-z]{2,4}(?:-[a-z]+)+-\d+)?\.amazonaws\.(?:com|com\.cn|eu)"
)


class Target(NamedTuple):
    prefix: str  # of the names of its actions
    models: tuple[str, ...]
    bucket: str | None = None  # the bucket or access point that the host names
    may_be_plain: bool = False  # a request that no model describes is an ordinary HTTP call here
    base_path: str = ""  # what a server of the user's own puts before the models' paths

    @property
    def is_s3(self) -> bool:
        return "s3" in self.models

    @property
    def is_rest(self) -> bool:
        return bool(self.models) and all(index().models[m].protocol.startswith("rest") for m in self.models)


def is_read_as_aws(service: Service, origin: Origin) -> bool:
    """Whether the host speaks AWS. Of a service that signs for some of its hosts only, the others do not."""
    return any(auth.PROTOCOL == "aws" for auth in service.at(origin)[1]) or not any(
        auth.PROTOCOL == "aws" for auths in service.auth_lists for auth in auths
    )


def find_target(service: Service, origin: Origin, authorization: str | None) -> Target:
    """Raises Unreadable if the host is another service's, or one that anybody could own."""
    pattern, auths = service.at(origin)
    fixed = next((auth.signed_service for auth in auths if auth.signed_service), None)
    signing_name = (fixed or credential_scope(authorization).service).lower()
    signed_for = index().signed_as(signing_name)
    if s3_host := _S3_HOST.fullmatch(origin.host):
        served, bucket = (
            (["s3", "s3control"] if "express-control" in origin.host else ["s3"]),
            s3_host["bucket"],
        )
    else:
        served, bucket = index().served_at(origin.host), None
    if served:
        signing_name = signing_name or index().models[served[0]].signing_names[0]
        if not (models := tuple(name for name in served if name in index().signed_as(signing_name))):
            raise Unreadable(f"it is signed for {signing_name[:64]}, and {origin.host} is another service")
        return Target(action_prefix(signing_name), models, bucket)

    # All of AWS, or all of a region, is no choice of a customer's server.
    if pattern.wildcard and host_stem(f"any.{pattern.host}") == "any":
        raise Unreadable(
            f"{origin.host} is no endpoint of an AWS API, so anyone may own it, and it gets no signature. "
            "If it is yours, give it a service of its own in the config, or list it under `passthrough`"
        )
    signs = any(auth.PROTOCOL == "aws" for auth in auths)
    may_be_plain = (
        signing_name in _CUSTOMER_APIS
        or ".lambda-url." in origin.host
        or (not signed_for and (signs or len(service.protocols) > 1))
    )
    if "s3" in signed_for and pattern.wildcard:
        bucket = origin.host.removesuffix(f".{pattern.host}")
    base_path = service.url.path if origin == service.url.origin else ""
    return Target(action_prefix(signing_name), tuple(signed_for), bucket, may_be_plain, base_path)


def action_prefix(signing_name: str) -> str:
    return _ACTION_PREFIXES.get(signing_name, signing_name[:64] or UNSIGNED)
