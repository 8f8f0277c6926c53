"""AWS: names the action of each request, as in `iam:CreateAccessKey`, from botocore's models.

AWS accepts a signature only at the service that it was made for. So the *signing name* in the credential
scope chooses the models, and the host must agree with it. Where the rest of a request can be read in several
ways, each is judged or the request is refused. An action that cannot be named is `<service>:UnknownAction`,
which is a write.

- `reading` gives the operations of a request, and `targets` finds the service that it is for.
- `rpc` reads the query, ec2, json and rpc-v2-cbor protocols, `rest` the other two, and `s3` adds S3's ways.
  What they find is in `calls`.
- `models` loads botocore's models. `index` says which to load, from `index.json`.
- `errors` writes a refusal as each service would.
"""

import re
from functools import cache
from importlib import import_module
from typing import cast

from gateway.policy.operation import READ_METHODS
from gateway.policy.readers.reader import ApiReader, ProtocolReader, RequestKind

_METHODS = (*sorted(READ_METHODS), "POST", "PUT", "PATCH", "DELETE")
_ACTION_PATTERN = re.compile(r"[a-z0-9*?!\[\]-]+:[A-Z*?\[][\w*?!\[\]-]*|[\w?]*\*[\w*?]*")


@cache
def _api() -> ApiReader:
    return cast(ApiReader, import_module(f"{__name__}.reading"))


READER = ProtocolReader(
    api=_api,
    signature_scheme="AWS4-",
    kinds=(RequestKind("aws", "*:*", "read", _METHODS), RequestKind("aws", "*:*", "write", _METHODS)),
    may_match=lambda pattern, _kind: _ACTION_PATTERN.fullmatch(pattern) is not None,
)
