"""Gives the operations of a request to AWS. This module is the protocol's `ApiReader`.

The action decides whether a request is a read, whatever its method is, and one that gives a credential never
is. A request can be several actions: a copy in S3 is also `s3:GetObject` of its source, and a DynamoDB batch
that deletes is also `dynamodb:DeleteItem`. A presigned URL is judged by its action, and an upload to one is
also an unknown action.

The parameters of a form are flat text, as in `arguments['InstanceId.1']`. An XML body and an upload are not
among the parameters. If they cannot be read, a rule that asks for them denies the request.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from gateway.config.services import Service
from gateway.network.messages import header_value
from gateway.policy import bodies
from gateway.policy.action import Action
from gateway.policy.operation import READ_METHODS, Operation, Unreadable
from gateway.policy.readers.aws import models, rest, rpc, s3
from gateway.policy.readers.aws.calls import ApiCall
from gateway.policy.readers.aws.errors import refusal
from gateway.policy.readers.aws.index import index
from gateway.policy.readers.aws.models import Model
from gateway.policy.readers.aws.targets import Target, find_target, is_read_as_aws
from gateway.policy.request import Request
from gateway.util.percent import unquote

__all__ = ["loader", "needs_body", "operations", "refusal"]

_QUERY_CREDENTIAL = re.compile(r"(?:^|&)X-Amz-(Credential=[^&]*)")
_DELETING = ("Delete", "BatchDelete", "Terminate", "Purge")
_S3_CONTROL_PATH = "/v20180820/"


def needs_body(service: Service, request: Request) -> bool:
    """Whether the body may hold the action or its parameters. S3's, and a large REST upload, pass unread."""
    if (target := _target(service, request.action)) is None:
        return False
    if target.is_s3 or target.may_be_plain:
        return not target.is_rest and "form" in bodies.formats(request.action)
    length = request.headers.get("content-length", "")
    return not target.is_rest or (length.isdecimal() and int(length) <= request.body_limit)


def loader(service: Service, action: Action) -> Callable[[], object] | None:
    """Gives the work that loads the request's models, while this process has room for more."""
    with suppress(Unreadable):
        if (target := _target(service, action)) and (absent := models.loadable(target.models)):
            return lambda: list(map(models.load, absent))
    return None


def operations(service: Service, request: Request) -> list[Operation]:
    """Gives nothing only for an API that AWS's customer has defined. Raises Unreadable."""
    if (target := _target(service, request.action)) is None:
        return []
    loaded = models.models_for(target.models, request)
    if not (calls := _calls(request, target, loaded)):
        return []
    if len(request.methods) > 1:
        raise Unreadable("it overrides its method, which no AWS SDK does")
    if request.methods[0] not in READ_METHODS and "x-amz-signature" in map(str.lower, request.query):
        calls.append(ApiCall())  # it acts as whoever signed it, who may be another account
    found = [
        _operation(call, target, loaded, service, request)
        for each in calls
        for call in (each, *_implied(each))
    ]
    return [each for at, each in enumerate(found) if each not in found[:at]]


def _target(service: Service, action: Action) -> Target | None:
    if not is_read_as_aws(service, action.origin):
        return None
    authorization = header_value(action.headers, "authorization")
    if authorization is None and (presigned := _QUERY_CREDENTIAL.search(action.query)):
        authorization = f"AWS4-HMAC-SHA256 {unquote(presigned[1])}"
    return find_target(service, action.origin, authorization)


def _calls(request: Request, target: Target, loaded: Sequence[Model]) -> list[ApiCall]:
    if target.is_s3:
        return _s3_calls(request, target, loaded)
    written, others = _routes(request, target, loaded)
    claims = _claims(request, target, written)
    calls = [rest.call_of(match, request, request.headers) for match in (*written, *others)]
    if claims:  # a REST service too may still take the protocol that its older SDKs speak
        if request.action.body is None:
            raise Unreadable("it names an AWS action, and its body, which may name another, cannot be read")
        return calls + rpc.read(
            request, loaded, claims, request.action.path.removeprefix(target.base_path) or "/"
        )
    return calls if written or target.may_be_plain else [*calls, ApiCall()]


def _routes(
    request: Request, target: Target, loaded: Sequence[Model]
) -> tuple[list[rest.RouteMatch], list[rest.RouteMatch]]:
    found = [rest.find_routes(request, model, target.base_path) for model in loaded if model.routes]
    return [each for pair in found for each in pair[0]], [each for pair in found for each in pair[1]]


def _s3_calls(request: Request, target: Target, loaded: Sequence[Model]) -> list[ApiCall]:
    if any(claim.place != "path" for claim in rpc.claims_in_head(request)):
        raise Unreadable("it names an action, and S3 takes its action from the method and the path")
    calls = s3.read(request, next(model for model in loaded if model.name == "s3"), target.bucket)
    if request.action.path.startswith(target.base_path + _S3_CONTROL_PATH):
        written, _ = _routes(request, target, [model for model in loaded if model.name != "s3"])
        calls += (rest.call_of(match, request, request.headers) for match in written)
    return calls


def _claims(request: Request, target: Target, matches: Sequence[rest.RouteMatch]) -> set[rpc.Claim]:
    """Gives the statements of an action, but for parameters of a REST call that only look like one."""
    claims = list(islice(rpc.claims_in_head(request), rpc.MAX_CLAIMS))
    media = bodies.media_type(request.content_type)
    is_data = any(match.route.streams for match in matches) or "json" in media or "cbor" in media
    may_be_form = "form" in bodies.formats(request.action) or not (matches or target.may_be_plain)
    # The path names a REST call, so a body that was too large to read does no harm.
    if may_be_form and not is_data and not (target.is_rest and request.action.body is None):
        claims += islice(rpc.claims_in_form(request), rpc.MAX_CLAIMS)
    own = {name for match in matches for _, name in match.route.members}
    own.update(name for match in matches for name, _ in match.route.literals)
    if len(claims) >= rpc.MAX_CLAIMS:
        raise Unreadable("it names its AWS action in more than one way; name it once")
    if target.may_be_plain:
        return {claim for claim in claims if claim.place != "field" or claim.key == "Action"}
    return {claim for claim in claims if claim.place != "field" or claim.key not in own}


def _implied(call: ApiCall) -> Iterator[ApiCall]:
    """A batch of DynamoDB's may delete items, so it is judged as that too."""
    if call.model == "dynamodb" and call.operation in ("BatchWriteItem", "TransactWriteItems"):
        if call.arguments is None:
            yield call._replace(operation="DeleteItem")
            return
        tables = set(_tables_deleted_from(call.arguments))
        yield from (ApiCall(call.model, "DeleteItem", {"TableName": table}) for table in sorted(tables))


def _tables_deleted_from(arguments: dict[str, object]) -> Iterator[str]:
    def members(value: object) -> list[tuple[str, object]]:
        items = value if isinstance(value, list) else [value]
        return [pair for item in items if isinstance(item, dict) for pair in item.items()]

    for _, batch in members(arguments):
        for name, entry in members(batch):
            if name.lower() == "delete":
                yield str(dict(members(entry)).get("TableName", name))
            elif any(key.lower() == "deleterequest" for key, _ in members(entry)):
                yield name


def _operation(
    call: ApiCall, target: Target, loaded: Sequence[Model], service: Service, request: Request
) -> Operation:
    reads = any(model.name == call.model and call.operation in model.reads for model in loaded)
    if reads and request.methods[0] == "POST" and service.pack != "aws":
        # Only the pack masks these replies, so without it they stay the writes that their method makes them.
        reads = call.operation not in index().models[call.model].may_hold_secrets
    return Operation(
        "read" if reads else "write",
        f"{target.prefix}:{call.operation}",
        arguments=call.arguments or {},
        deletes=call.operation.startswith(_DELETING),
        unread=call.unread,
    )
