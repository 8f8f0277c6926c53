"""The one error that callers see, on every port."""

from collections.abc import Mapping
from typing import Any

# docs/reference/errors.md is made from the comment above each code.
STATUS_BY_CODE = {
    # The request is malformed, or one of its values is not valid.
    # What to do: Correct what the message names. On the admin port, `details.field` is the parameter or
    # field.
    "VALIDATION_ERROR": 400,
    # The request could be read in more than one way, so the gateway cannot judge it. For example, it gives
    # two different lengths for its body, or it fits two services on the same host.
    # What to do: Send the request in the plain form that the message describes. If `details.services` lists
    # several services, call one by its base URL.
    "AMBIGUOUS_REQUEST": 400,
    # The query reaches back to events that have been archived or destroyed.
    # What to do: Start after `details.archived_until`, or use `gateway audit export`, which also reads the
    # archives.
    "RETENTION_WINDOW_EXCEEDED": 400,
    # The request has no valid key or token. The key may have expired or been revoked, its agent or user may
    # be suspended, or the run that the token belongs to may have ended. A client that uses the gateway as a
    # proxy gets status 407.
    # What to do: Start the agent with `gateway run`, which gives it a token. For a command, set `GATEWAY_KEY`
    # or run `gateway login`. On the admin port, `details.reason` says why a key was refused.
    "UNAUTHORIZED": 401,
    # The gateway may not send a request to this place. The host belongs to no service and nobody has allowed
    # it, or the path is outside its service's `url`, or the host has a private address.
    # What to do: For an API that needs a key, add a service with `gateway add`. For a host that needs none,
    # run `gateway allow HOST`. For a private address, set
    # [`network.allow_private`](configuration.md#network).
    "HOST_NOT_ALLOWED": 403,
    # A [tool's profile](configuration.md#tool-profiles) lists this call as one that the tool works without,
    # such as telemetry.
    # What to do: Usually nothing. If you want the call to be made, write a profile of your own that does
    # not refuse it.
    "CALL_NOT_NEEDED": 403,
    # A rule, the service's default or a built-in check denied the request. The built-in checks refuse an
    # agent that lacks the capability, a request that holds a secret, and a request that a rule cannot read.
    # What to do: Read `details.rule` and `details.reason`. `gateway policy explain` shows how the decision
    # came about, and [writing a rule](../guides/writing-a-rule.md) shows how to change it.
    "POLICY_DENIED": 403,
    # The request needs a person's approval, and nobody has answered yet. Nothing was sent.
    # What to do: Have a person answer at `details.approval_url`, or with `gateway approvals approve`, before
    # `details.expires_at`. Then send the same request again. The agent can ask for the approval's status at
    # `details.status_path`.
    "APPROVAL_PENDING": 403,
    # The request needed an approval, and did not get one that it can use. `details.status` says whether the
    # approval was denied, has expired, was revoked or is used up.
    # What to do: Read `details.reason`, and do not repeat a request that a person denied. `gateway approvals
    # revoke` takes a denial back.
    "APPROVAL_DENIED": 403,
    # The service has no usable key for this agent. Nothing was sent.
    # What to do: Supply the key where the message says. A new variable needs `gateway up`, or a restart of
    # `gateway serve`. An owner stores a key with `gateway credentials store`, or connects an OAuth account
    # with `gateway connections start`.
    "CREDENTIAL_MISSING": 403,
    # The agent is in `dry_run` or `simulation` mode, so the request was judged and recorded but not sent.
    # What to do: Read the decision in `details.decision`. To have such requests sent, set the agent's `mode`
    # to `enforced`.
    "NOT_SENT": 403,
    # A budget or a quota is used up, or there are too many open approvals, keys or the like. A budget on
    # tokens or cost also refuses a call whose cost it cannot count.
    # What to do: Do not retry at once. Raise the limit that the message names, wait for its next period, or
    # remove what is no longer needed.
    "LIMIT_EXCEEDED": 403,
    # The key is valid, but may not do this.
    # What to do: Use a key that has the [scope](api.md#scopes) in `details.required_scope`. `gateway whoami`
    # shows what your key has.
    "INSUFFICIENT_SCOPE": 403,
    # No service has the name that the request gives.
    # What to do: Correct the first segment of the base URL's path, or add the service with `gateway add`.
    "UNKNOWN_SERVICE": 404,
    # The path or the thing does not exist, or it belongs to someone else.
    # What to do: Check the id, and check with `gateway whoami` whose key you are using.
    "NOT_FOUND": 404,
    # The path does not take this method.
    # What to do: Use a method that the message or the `Allow` header names.
    "METHOD_NOT_ALLOWED": 405,
    # The route has no format that the `Accept` header allows.
    # What to do: Accept one of the formats in `details.available`, or leave the header out.
    "NOT_ACCEPTABLE": 406,
    # The request's body stopped arriving, or a gRPC call passed its deadline.
    # What to do: Send the request again.
    "REQUEST_TIMEOUT": 408,
    # The request does not fit the present state. On the admin port, a name is taken or the thing cannot be
    # changed in this way. On the proxy port, the service's settings or the agent's capabilities changed while
    # the request was under way.
    # What to do: On the proxy port, send the request again. On the admin port, look at the thing as it is
    # now.
    "CONFLICT": 409,
    # The request, or the result that it asks for, is larger than a limit.
    # What to do: Send less, or ask for a shorter period. The message names the limit, and
    # [`limits`](configuration.md#limits) has those that you can raise.
    "TOO_LARGE": 413,
    # Too many requests came in a short time, or the rest of a budget is reserved for calls that are under
    # way.
    # What to do: Wait for the seconds in the `Retry-After` header, as most SDKs do by themselves, and try
    # again.
    "RATE_LIMIT_EXCEEDED": 429,
    # The request has too many headers, or its headers or its URL are too long.
    # What to do: Shorten them to the limit in the message.
    "HEADERS_TOO_LARGE": 431,
    # The gateway met a fault of its own.
    # What to do: Find the cause in the gateway's standard error, under the id in the `X-Gateway-Request-Id`
    # header, and report it.
    "INTERNAL_ERROR": 500,
    # The gateway could not get a usable reply from the API, or from a server that issues its tokens. It also
    # withholds a reply that it cannot check for secrets.
    # What to do: Read the message, which says whether anything was sent, before you repeat a write. If the
    # server has a private CA, set the service's `ca_file`.
    "UPSTREAM_FAILED": 502,
    # The log cannot be written or read, as when the disk is full. The gateway sends no request that it cannot
    # record.
    # What to do: Make room on the data folder's volume, or repair it, as the
    # [runbook](../runbook.md#gatewaylogunwritable) describes. The gateway then recovers by itself.
    "AUDIT_UNAVAILABLE": 503,
    # A person has stopped this agent, or all agents.
    # What to do: Do not retry. `gateway stop --list` shows who stopped it and why, and `gateway resume` lifts
    # the stop.
    "EMERGENCY_STOP": 503,
    # The gateway cannot use the database that holds its keys, approvals and other state. Nothing was sent or
    # changed, unless `details.in_effect` is true. In that case, access was taken away on this gateway, and
    # the change is saved when the database is back.
    # What to do: Try again later. In a fleet, check that the gateway can reach PostgreSQL.
    "STATE_UNAVAILABLE": 503,
    # The gateway has no room for more connections, streams or request bodies at the moment.
    # What to do: Wait for the seconds in the `Retry-After` header, and try again. If it happens often, raise
    # the [`limits`](configuration.md#limits) or run more gateways.
    "OVERLOADED": 503,
    # The gateway is stopping.
    # What to do: Try again when it has restarted.
    "SHUTTING_DOWN": 503,
    # The gateway, or something that it depends on, is not ready to serve.
    # What to do: Try again shortly. If it lasts, run `gateway ready`, or read the causes in
    # `details.problems` of `/readyz`.
    "NOT_READY": 503,
    # The API did not connect or answer in time.
    # What to do: Read the message, which says whether anything was sent, before you repeat a write. For a
    # slow API, raise the [`timeouts`](configuration.md#timeouts).
    "UPSTREAM_TIMEOUT": 504,
}


class GatewayError(Exception):
    """A refusal. Its message tells a model or a person what to do next, and never holds a secret."""

    def __init__(
        self, code: str, message: str, /, *, headers: Mapping[str, str] | None = None, **details: Any
    ) -> None:
        super().__init__(message)
        self.code = code
        self.status = STATUS_BY_CODE[code]
        self.message = message
        self.details = {name: value for name, value in details.items() if value is not None}
        self.headers = dict(headers or {})

    def body(self) -> dict[str, Any]:
        return {"code": self.code, "message": self.message, "details": self.details}


class StartupError(Exception):
    """The gateway cannot start or a command cannot run. Shown as one message, with no traceback."""
