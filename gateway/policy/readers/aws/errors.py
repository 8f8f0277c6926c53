"""Writes the gateway's refusal in the error format of the AWS service that the client called.

The SDK then raises its usual error with the gateway's code, and does not retry. A rate limit is a
`ThrottlingException`. A reply to HEAD has no body, so its reason is in `x-amz-error-message`.
"""

import re
from html import escape

import msgspec

from gateway.config.extras import Extra
from gateway.errors import GatewayError
from gateway.network.messages import Headers, header_value
from gateway.policy.readers.aws.index import index
from gateway.policy.readers.reader import Refusal
from gateway.util.sigv4 import credential_scope

MAX_HEADER = 1000  # characters

_CBOR = Extra("aws", "cbor2")
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_XML = {
    "s3": "<Error>{fields}<RequestId>{id}</RequestId></Error>",
    "ec2": "<Response><Errors><Error>{fields}</Error></Errors><RequestID>{id}</RequestID></Response>",
    "query": (
        "<ErrorResponse><Error><Type>Sender</Type>{fields}</Error><RequestId>{id}</RequestId></ErrorResponse>"
    ),
}


def refusal(error: GatewayError, request: Headers, request_id: str) -> Refusal:
    """The error's code is the gateway's own, which no SDK retries, except that a rate limit is throttling."""
    code = "ThrottlingException" if error.code == "RATE_LIMIT_EXCEEDED" else error.code
    status = 403 if error.code == "EMERGENCY_STOP" else error.status  # SDKs retry any 503
    headers = {
        "x-amzn-RequestId": request_id,
        "x-amz-request-id": request_id,
        "x-amzn-ErrorType": code,
        # A reply to HEAD has no body.
        "x-amz-error-code": code,
        "x-amz-error-message": re.sub("[^ -~]", "?", error.message[:MAX_HEADER]),
    }
    protocol = _protocol(request)
    if protocol == "cbor" and _CBOR.is_installed():
        import cbor2

        headers |= {"Content-Type": "application/cbor", "smithy-protocol": "rpc-v2-cbor"}
        return Refusal(status, headers, cbor2.dumps({"__type": code, "message": error.message}))
    if protocol not in _XML:
        return Refusal(status, headers, msgspec.json.encode({"__type": code, **error.body()}))
    message = escape(_NOT_XML.sub("?", error.message), quote=False)
    body = _XML[protocol].format(fields=f"<Code>{code}</Code><Message>{message}</Message>", id=request_id)
    headers["Content-Type"] = "text/xml"
    return Refusal(status, headers, f'<?xml version="1.0" encoding="UTF-8"?>\n{body}'.encode())


def _protocol(request: Headers) -> str:
    """Tells which protocol the client speaks, since several services have more than one."""
    content_type = header_value(request, "content-type") or ""
    if "cbor" in content_type or header_value(request, "smithy-protocol"):
        return "cbor"
    names = index().signed_as(credential_scope(header_value(request, "authorization")).service.lower())
    protocols = {index().models[name].protocol for name in names}
    if "s3" in names:
        return "s3"
    if header_value(request, "x-amz-target"):
        return "json"
    if "ec2" in protocols:
        return "ec2"
    is_form = "urlencoded" in content_type and protocols != {"rest-json"}
    return "query" if is_form or "rest-xml" in protocols or protocols == {"query"} else "json"
