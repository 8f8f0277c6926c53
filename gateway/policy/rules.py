"""Rules as people write them."""

import re
from typing import Annotated, Literal

from msgspec import Meta, field

from gateway.config.services import Verdict
from gateway.config.values import Section
from gateway.policy.decision import ApprovalTerms, RuleRateLimit
from gateway.policy.operation import Access
from gateway.policy.risk import Score

Patterns = str | tuple[str, ...] | None
r"""A key of `match` takes one pattern or a list of them. As in a shell, `*` stands for any text, `?` for one
character, and `[a-z]` for one of a set. A path is matched segment by segment:

| Path pattern | Matches | Does not match |
|---|---|---|
| `/v1/admin` | `/v1/admin`, `/v1/admin/` | `/v1/admin/users` |
| `/v1/*` | `/v1/a`, `/v1/a/b` | `/v1` |
| `/v1/**` | `/v1`, `/v1/a/b` | `/v10` |
| `/repos/*/issues` | `/repos/a/issues` | `/repos/a/b/issues` |
| `/repos/**/issues` | `/repos/issues`, `/repos/a/b/issues` | `/repos/a/issues/1` |
| `/repos/{owner}/{repo}` | `/repos/a/b` | `/repos/a/b/c` |

Inside YAML's `{...}` or `[...]`, put quotes around a path that has braces.

### Ambiguous requests

Servers differ in how they read a path or a method. The gateway judges every possible reading and takes the
strictest verdict. A denial therefore covers all of these spellings, and an allow must match each reading.

| Request | Judged as |
|---|---|
| `/v1/%61dmin`, `/v1/%2561dmin` | Decoded once, and decoded twice |
| `/a%2Fb`, `/a\b` | One segment, and two |
| `/v1//admin`, `/v1/admin/`, `/v1/admin;x=1` | As written, and as `/v1/admin` |
| `//x/admin` | As written, and as `/admin` |
| `/v1/ADMIN` | In its own letter case, and in any other |
| A header such as `X-HTTP-Method-Override`, or `_method` in the query or a form | Both methods |

An encoded slash is the exception: an allow for one reading covers the other, unless a rule denies or holds
that one. So `/projects/{id}/issues` allows `/projects/team%2Fsite/issues`. A path with a `.` or `..` segment,
a NUL or a `#` gets `AMBIGUOUS_REQUEST`, and so does a `_method` that names no method.

The gateway cannot allow for these things:

- A server may have aliases of its own, such as `/admin.json` for `/admin`. Set that service's `default` to
  `deny`, and allow what is needed.
- Express matches routes before it decodes a path, so `/%6aobs` is judged as `/jobs` but may reach a route for
  `/:name`. Do not rely on an allow for a fixed segment beside a route that takes any segment.
- Cookies and WebDAV's `Destination` are judged only as headers.

### Operations

On a service with a `protocol`, the gateway finds the operations in a request and judges each by itself.

| Protocol | `operation` | Access | `arguments` |
|---|---|---|---|
| `mcp` | `tools/call` | write | The tool's arguments |
| | `initialize`, `ping`, the methods that list, get, read or subscribe | read | `params` |
| | The standard notifications, `server/discover` | read | `params` |
| | `response` (to the server's own request), `session/end` (the DELETE) | read | |
| | Any other method | write | |
| `graphql` | `query.FIELD`, `subscription.FIELD` | read | Its arguments, with variables filled in |
| | `mutation.FIELD`, which `mutation` and `FIELD` also match | write | The same |
| `git` | `fetch`, `prepare-push` (the requests before a push) | read | |
| | `push`, once for each ref | write | `old`, `new`, `change`, and the `options` of `git push -o` |
| | `lfs-upload` | write | |
| `grpc` | `package.Service/Method` | write, unless it is in the service's `reads` | |
| `aws` | The action, such as `s3:GetObject` | As the action says | Its parameters, under the SDK's names |
| Any | `websocket`, for the opening of a socket | See [WebSockets](../protocols.md#websockets) | |

- A POST counts as a read only at the protocol's endpoint. That is the service's `url`, one of git's routes,
  or a path that ends in `/mcp`, `/graphql`, `/graphql.json` or `/gql`. On other paths the method is judged as
  well. If the service also takes large uploads, give rules on operations a `path`, so that uploads are not
  read.
- Every root field of a GraphQL document counts, whatever its alias, `operationName` or `@skip` says.
  Persisted queries and multipart GraphQL requests are denied, because they cannot be read.
- A push's `change` is `create`, `update` or `delete`. Git does not say whether a push is forced, so no rule
  can tell. A signed push is denied.
- A rule about a gRPC method also applies to gRPC-Web and Connect, which use the same paths.
- Every service with `aws_sigv4` auth has the protocol `aws`. A request can be several actions: a copy in S3
  is also `s3:GetObject` of its source. One that the gateway cannot name is `<service>:UnknownAction`, which
  is a write. A form's parameters are flat, as in `arguments['InstanceId.1']`, and those of an XML body are
  left out. An AWS service that is newer than the gateway is refused until you upgrade.
"""
MaskedFields = Patterns
"""A mask replaces a text in the reply with `"[MASKED]"`, and any other value with `null`. The masks of all
the rules that apply are combined.

| Mask | Hides |
|---|---|
| `secret` | Each field of that name, at any depth and in any letter case |
| `card.number` | `number` directly inside `card`, at any depth, or inside each item if `card` is a list |
| `$.data.key` | That path from the top of the reply, or of each message in a stream |
| `data.*` | Each value in `data`. A `*` stands for one whole key or item |
| `labels["a.b"]` | A key that contains a dot, a space or a similar character |

Masks work on JSON, on server-sent events that carry JSON, and on the XML of an AWS service. The reply still
streams, but it arrives decompressed and without a `Content-Length`.

- Any other reply is withheld with `UPSTREAM_FAILED`, although the request has been sent. Use `mask_skips` for
  the types that may pass. An error or a redirect keeps its status and headers.
- A GET loses its `Range` header, and a partial reply is withheld. A gRPC call is denied, and so is a
  WebSocket whose messages are not judged.
- A masked request to `/graphql` is denied unless the service has `protocol: graphql`, which lets the gateway
  follow aliases. `@defer` and `@stream` are denied under a mask with a path.
- On an MCP service, JSON inside a text is masked too. Mask the whole service rather than one `tool`, because
  a result can also arrive on a resumed stream.
"""
Obligation = Literal["record_payload"]
MessageFormat = Literal["line", "text", "markdown", "mrkdwn", "blocks", "html", "contents", "mail"]

VERDICTS: tuple[Verdict, ...] = ("allow", "require_approval", "deny")
STRICTNESS = {verdict: strictness for strictness, verdict in enumerate(VERDICTS)}
METHODS = (
    *("GET", "HEAD", "OPTIONS", "POST", "PUT", "PATCH", "DELETE", "QUERY", "TRACE", "CONNECT", "PURGE"),
    *("PROPFIND", "PROPPATCH", "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK", "REPORT", "SEARCH", "MKCALENDAR"),
    *("MERGE", "LINK", "UNLINK", "LIST", "SCAN", "BAN", "REFRESH", "ACL", "MKACTIVITY", "CHECKOUT"),
)
RULE_NAME = re.compile(r"\w[\w ./-]{0,99}")  # no colon, which marks the built-in names


def listed(patterns: Patterns) -> tuple[str, ...]:
    return (patterns,) if isinstance(patterns, str) else patterns or ()


class Match(Section, kw_only=True, omit_defaults=True):
    """The requests that a rule is about.

    Every key that is given must match, and a list matches if any of its [patterns](#patterns) does. Rules are
    indexed by these keys, so a test costs less here than in `when`.
    """

    RESTRICTING = (
        *("service", "agent", "method", "host", "path", "access"),
        *("operation", "tool", "ref", "field", "body_key"),
    )

    service: Patterns = None
    """The service's name, in any letter case. Calls to unknown hosts have the service `_hosts`."""
    agent: Patterns = None
    """The agent's id."""
    method: Patterns = None
    """The HTTP method, in any letter case."""
    host: Patterns = None
    """The host or `host:port`, in any letter case. `*.example.com` covers the names below that domain."""
    path: Patterns = None
    """The whole path that upstream gets, decoded and without the query. It includes any path in the service's
    `url`.
    """
    access: Access | tuple[Access, ...] | None = None
    """Whether the request reads or writes. GET, HEAD and OPTIONS read and other methods write, unless the
    service's `reads` or `protocol` says otherwise.
    """
    operation: Patterns = None
    """An [operation](#operations) of the service's protocol, such as `tools/call`, `mutation.merge*` or
    `push`.
    """
    tool: Patterns = None
    """The name of the MCP tool that is called."""
    ref: Patterns = None
    """The git ref that is pushed, such as `refs/heads/main`."""
    field: Patterns = None
    """A GraphQL field at any depth, as `name` or `parent.name`, or a directive as `@name`. Fragments are
    followed.
    """
    body_key: Patterns = None
    """A key that the body has at any depth and in any letter case. It takes plain names, without wildcards.
    Use it for a rule about a rare option: JSON without the key is then not parsed, and may be as large as
    `limits.buffered_body`.
    """

    def __post_init__(self) -> None:
        for key in self.__struct_fields__:
            patterns = getattr(self, key)
            if patterns is not None and not (patterns and all(listed(patterns))):
                raise ValueError(f"`{key}` is empty and would match nothing; leave it out to match all")


class Wording(Section, kw_only=True, omit_defaults=True):
    """An entry in a summary's list can also have these keys, which limit its template to some requests."""

    say: str
    """The template."""
    calls: Patterns = field(default=None, name="for")
    """The calls that it is for, such as `POST /v1/payouts/{id}/cancel`, `/files/{name*}` or
    `mutation.merge*`. A part that is written `{name*}` may contain slashes.
    """
    having: dict[str, str] | None = field(default=None, name="with")
    """Fields that the request must have, each with a pattern for its value, as in `{body.event: APPROVE}`."""
    without: Patterns = None
    """Fields that the request must not have."""


Summary = str | tuple[str | Wording, ...]
"""A summary is a template for the sentence that an approver reads:

```yaml
rules:
  - name: refunds
    match: {service: stripe, method: POST, path: /v1/refunds}
    decision: require_approval
    summary:
      - "Refund {body.amount | money(charge.currency)} of {body.charge | short}[ to {customer.name}]"
      - {without: body.amount, say: "Refund {body.charge | short} in full"}
    lookups:
      charge: /v1/charges/{body.charge}
      customer: /v1/customers/{charge.customer}
```

Braces hold a field, and `{a or b or 'words'}` takes the first that is present. A part in square brackets is
left out when its field is absent. Write `{{` for a brace. From a list of templates, the first that has all
its fields is used. A template may have 400 characters, and a value is cut at 80.

| Field | Value |
|---|---|
| `body.a.b`, `body['a.b']`, `body.items.*.price` | A field of JSON or a form, where `a.b` is also `a[b]` |
| `query.a`, `headers.a` | A query parameter, or a header |
| `query.to.*` | Every value of a field that is repeated, or numbered as in `InstanceId.1` |
| `params.a` | A field of the query or the body, for an API that takes both |
| `path.number` | The part of the path that `{number}` stands for in `match.path` or `for` |
| `method`, `host`, `path`, `service`, `agent.id`, `agent.owner` | The same as in a condition |
| `operation`, `tool`, `ref`, `arguments.a` | The same as in a condition |
| `request` | The whole call, as in "POST /v1/refunds" |
| `push` | A clause such as "Push 3 commits to main". Its fields are `branch`, `old`, `new` and `base` |
| `mail.subject`, `.recipients`, `.domains`, `.attachments` | Parts of a `message` in the format `mail` |

Without a filter, text appears in quotes. A filter follows the field after a vertical bar.

| Filter | Result |
|---|---|
| `name`, `short` | An id, path or branch without quotes. `short` leaves out the middle of a long id |
| `money(currency)`, `amount(currency)` | Money, from minor units such as cents, or from whole units |
| `count('file')`, `count('copy', 'copies')` | A number or a list's length, followed by the noun |
| `list` | A list, as in "a, b, c and 2 more" |
| `fields` | Up to three identifying fields of an object, as in "TableName “orders” and 2 other fields" |
| `fields('sql code')` | The same, for the fields whose keys end in these words |
| `command` | A list of texts, as one command line |
| `if('words')`, `if('yes', 'no')` | Your own words for a field that is true or false |
| `time` | Unix seconds, as a time in UTC |
| `compared(only_in_old, only_in_base)` | For `push`: how many commits it drops, from two looked-up counts |

If a field is repeated, has another spelling or is of the wrong kind, the approver gets a warning and the
plain wording, such as "coder wants to call stripe: POST /v1/refunds".
"""


class Lookup(Section, kw_only=True, omit_defaults=True):
    """A read on the same service, whose JSON reply a summary can quote under the look-up's name.

    A plain path is short for `{get: PATH}`. A look-up is sent only if the agent could have made that read
    without approval. It is recorded and counted as the agent's request, but the agent gets nothing of the
    reply. A sentence makes at most three. If one fails, the sentence says less and the approver is warned. A
    service that takes its key in the body, or uses the client's own login, gets no look-ups.
    """

    get: str | None = None
    """The path and query of a GET, with fields in braces. A value is filled in only if it consists of up to
    80 letters, digits and `_ . @ + = -`, so an agent cannot lead the look-up to another path.
    """
    graphql: str | None = None
    """A GraphQL query to send in place of a GET. It is posted to the path of the held request."""
    variables: dict[str, str] | None = None
    """The query's variables, each with the field that fills it, as in `{id: arguments.input.id}`."""
    headers: tuple[str, ...] = ()
    """The headers of the held request that the look-up also needs, such as one that names an account."""

    def __post_init__(self) -> None:
        if (self.get is None) == (self.graphql is None) or (self.variables and self.graphql is None):
            raise ValueError("a look-up has either `get`, or `graphql` with its `variables`")

    @property
    def templates(self) -> dict[str, str]:
        """Gives all that is filled in from the request: the target under "", or else each variable."""
        named = {name: f"{{{written}}}" for name, written in (self.variables or {}).items()}
        return named if self.get is None else {"": self.get}


class Rule(Section, kw_only=True, omit_defaults=True):
    """A rule gives its verdict to each request that fits its `match` and its `when`.

    The strictest verdict among those rules wins, whatever their order. Leaving a key's value empty is an
    error wherever that would widen the rule. [Writing a rule](../guides/writing-a-rule.md) has examples.
    """

    RESTRICTING = (
        *("match", "when", "decision", "capability", "risk"),
        *("obligations", "approval", "rate_limit", "mask"),
    )

    name: str
    """A name that is unique across all rule files, of up to 100 letters, digits, spaces and `. / - _`."""
    match: Match = Match()
    """The requests that the rule is about. Without it, the rule is about every request."""
    when: str | None = None
    """A [condition](#conditions) that must also be true."""
    decision: Verdict | None = None
    """The verdict: `allow` sends the request, `require_approval` holds it for a person, and `deny` refuses
    it. A rule without one only adds something, such as a mask or a rate limit, and leaves the verdict to
    others.
    """
    reason: Annotated[str, Meta(max_length=500)] | None = None
    """Why the rule decides as it does. The agent and the approver read it, and the log keeps it."""
    summary: Summary | None = None
    """The [sentence](#rulessummary) that says what the request will do. It never changes a verdict. A rule
    with no `decision` lends its sentence to whatever holds the request, and one that allows or denies puts it
    in the record.
    """
    lookups: dict[str, str | Lookup] | None = None
    """Reads that fetch names or amounts for the summary, each under the name by which the summary uses it."""
    message: dict[str, MessageFormat] | None = None
    """The fields of a message that the approver should see as its readers will, as in
    `{body.to: line, body.text: markdown}`. `line` is for a header such as a recipient, `mrkdwn` and `blocks`
    are Slack's formats, `contents` is SendGrid's list of typed parts, and `mail` is a whole e-mail as text or
    base64. Write `{body: mail}` if the body itself is the e-mail.
    """
    decimals: dict[str, Annotated[int, Meta(ge=0, le=8)]] | None = None
    """The number of decimals of each currency for which the API departs from ISO 4217, as in `{ISK: 2}`."""
    capability: Patterns = None
    """Capabilities that the agent must also hold, such as `db:drop`. It is denied without them."""
    risk: Score | None = None
    """The risk that approvers and the log are shown: `low`, `medium`, `high`, `critical`, or a score from 0
    to 100. It decides nothing. Without it, a read scores 10, a write 40 and a deletion 65. The level `medium`
    starts at 25, `high` at 50 and `critical` at 75.
    """
    obligations: tuple[Obligation, ...] = ()
    """`record_payload` puts the request's body in the log, with secrets and personal data redacted."""
    approval: ApprovalTerms | None = None
    """Who must approve, and how long they have. It needs `decision: require_approval`."""
    rate_limit: RuleRateLimit | None = None
    """A limit on the requests that this rule applies to."""
    mask: MaskedFields = None
    """The [fields of the reply](#masks) that the agent must not get."""
    mask_skips: Patterns = None
    """Media types that may pass unmasked, such as `application/pdf` or `image/*`. A reply passes only if
    every masking rule names its type, and it does not start like JSON.
    """
    warn: bool = True
    """Set it to `false` if the rule is meant as written, to turn off the warnings that it looks mistyped."""

    def __post_init__(self) -> None:
        adds = self.capability or self.obligations or self.rate_limit or self.risk is not None
        if self.decision is None and self.mask is None and not (adds or self.summary):
            raise ValueError(f"rule {self.name!r} needs a `decision`: allow, require_approval or deny")
        if self.approval and self.decision != "require_approval":
            raise ValueError(f"rule {self.name!r} has `approval`, so its decision must be require_approval")
        if self.mask_skips and self.mask is None:
            raise ValueError(f"rule {self.name!r} has `mask_skips`, so it needs a `mask`")
        if (self.lookups or self.decimals) and self.summary is None:
            raise ValueError(f"rule {self.name!r} has `lookups` or `decimals`, so it needs a `summary`")
        if (self.lookups or self.message) and self.decision in ("allow", "deny"):
            raise ValueError(f"rule {self.name!r} asks nobody, so it has no use for `lookups` or `message`")


class RuleFile(Section, kw_only=True):
    """A file of rules.

    The gateway loads each `*.yaml` and `*.yml` file that lies directly in the config's `policies` folder and
    is not hidden. It loads them again when one changes. If a file is faulty or empty, the previous rules stay
    in force.
    """

    version: Literal[1] = 1
    """The version of the file's format."""
    rules: tuple[Rule, ...] = ()
    """The rules. There may be 10,000 in all, in files of up to 4 MiB each."""
