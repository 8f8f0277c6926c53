"""A rule's `when`: CEL, checked at load."""

import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from gateway.policy.action import ANY_TOOL, Action
from gateway.policy.coercion import UNTYPED_VARIABLES, coerced, expectations
from gateway.policy.field_names import named_in, refuse_other_cases
from gateway.policy.operation import Unreadable
from gateway.policy.request import Fields, Request, View
from gateway.policy.syntax import Expression, read_tree

if TYPE_CHECKING:
    from cel_expr_python import cel

MAX_ERROR = 200


class Variable(NamedTuple):
    type: str
    read: Callable[[Request, View], object]
    about: str = ""  # for the reference, in Markdown


def _arguments(view: View) -> object:
    if view.operation.unread:
        raise Unreadable(view.operation.unread)
    return view.operation.arguments


def _has_changed(action: Action, tool: str) -> bool:
    return bool(tool) and (tool in action.changed_tools or ANY_TOOL in action.changed_tools)


VARIABLES = {
    "agent.id": Variable("string", lambda request, _: request.action.agent.id, "The agent's id."),
    "agent.owner": Variable(
        "string",
        lambda request, _: request.action.agent.owner_id or "",
        "The id of the agent's owner, or empty text.",
    ),
    "agent.tenant": Variable(
        "string",
        lambda request, _: request.action.agent.tenant_id or "",
        "The id of the agent's tenant, or empty text.",
    ),
    "agent.project": Variable(
        "string", lambda request, _: request.action.agent.project or "", "The agent's project, or empty text."
    ),
    "agent.version": Variable(
        "string", lambda request, _: request.action.agent.version or "", "The agent's version, or empty text."
    ),
    "agent.mode": Variable(
        "string", lambda request, _: request.action.agent.mode, "`enforced`, `dry_run` or `simulation`."
    ),
    "agent.certified": Variable(
        "bool", lambda request, _: request.action.agent.certified, "Whether an admin has certified the agent."
    ),
    "agent.capabilities": Variable(
        "strings",
        lambda request, _: list(request.action.agent.capabilities),
        "The agent's capabilities, as they are written.",
    ),
    "service": Variable("string", lambda request, _: request.action.service, "The service's name."),
    "host": Variable("string", lambda request, _: request.action.origin.host, "The host, without its port."),
    "time": Variable(
        "timestamp",
        lambda request, _: datetime.fromtimestamp(request.action.time, UTC),
        "When the request arrived.",
    ),
    "query": Variable("map", lambda request, _: request.query, "The query's parameters, decoded."),
    "headers": Variable(
        "map",
        lambda request, _: request.headers,
        "The headers that will be sent, by their names in lower case. They hold no token or credential.",
    ),
    "body": Variable(
        "any",
        lambda request, _: request.body,
        "JSON as it is, a form as a map of text, and any other type as text. An empty body is `{}`.",
    ),
    "key_shapes": Variable(
        "strings",
        lambda request, _: list(request.action.key_shapes),
        "The kinds of key-shaped text in the request: `private_key`, `aws`, `azure`, `google`, "
        "`anthropic`, `openai`, `huggingface`, `github`, `gitlab`, `slack`, `stripe`, `sendgrid`, `npm`, "
        "`pypi` or `vault`.",
    ),
    "method": Variable("string", lambda _, view: view.method, "The method, in capitals."),
    "path": Variable(
        "string",
        lambda _, view: view.path,
        "The path, without the query. It keeps its letter case, so prefer `match.path`.",
    ),
    "access": Variable("string", lambda _, view: view.operation.access, "`read` or `write`."),
    "operation": Variable(
        "string",
        lambda _, view: view.operation.name,
        "The [operation](#operations), or empty text for plain HTTP.",
    ),
    "tool": Variable("string", lambda _, view: view.operation.tool, "The MCP tool's name, or empty text."),
    "tool_changed": Variable(
        "bool",
        lambda request, view: _has_changed(request.action, view.operation.tool),
        "Whether the MCP tool's definition has a change that nobody has accepted.",
    ),
    "ref": Variable(
        "string", lambda _, view: view.operation.ref, "The git ref that is pushed, or empty text."
    ),
    "arguments": Variable(
        "object", lambda _, view: _arguments(view), "The operation's arguments, or an empty map."
    ),
    "fields": Variable(
        "object",
        lambda _, view: view.operation.fields,
        "For each GraphQL `name` and `parent.name`, a list with the arguments of each use, as in "
        "`fields.?file.orValue([]).exists(a, a.path == '.env')`.",
    ),
}
"""A condition is written in [CEL](https://cel.dev), and its types are checked when the rule is loaded. It can
call CEL's standard functions and macros, and those of the strings and optional extensions:

| For | Examples |
|---|---|
| Converting | `int(body.amount)`, `double(body.price)`, `string(body.id)` |
| Testing text | `.startsWith("a")`, `.endsWith("a")`, `.contains("a")`, `.matches("^v[0-9]+$")` |
| Changing text | `.lowerAscii()`, `.trim()`, `.split(",")`, `.replace("a", "b")`, `.substring(1)` |
| Lists and maps | `size(body.to)`, `"force" in query`, `body.to.all(a, a.endsWith("@example.com"))` |
| Searching a list | `.exists(a, a > 1)`, `.filter(a, a > 1)`, `.map(a, a.id)` |
| Absent fields | `has(body.limit)`, `body.?limit.orValue(0)`, `headers[?"x-role"].orValue("")` |
| Time | `time.getHours("Europe/Berlin")`, `time.getDayOfWeek()`, `timestamp("2030-01-01T00:00:00Z")` |

Any error in a condition denies the request, and reading an absent field is an error.

### Bodies

A body that starts with `{` or `[` is read as JSON, whatever its type. gzip, deflate, br and zstd are undone
first, and UTF-8, UTF-16 and Latin-1 are decoded as the `charset` says. A form's names stay flat, as in
`body["metadata[order]"]`, and only a name that ends in `[]` may repeat. For a multipart upload, `body` has
the text fields and none of the files.

A form's values are text, so write `int(body.amount) > 9000`. Without `int`, that comparison is an error. A
test such as `body.amount == 9000` is judged both with the value as it came and as a server would convert it,
and the stricter verdict holds. It can therefore deny `amount=9000`, but cannot allow it.

A server may ignore a body whose type or coding it does not expect. Where a missing field would do harm, also
require the right `headers["content-type"]` and an empty `query`.

### Unreadable requests

A request is denied if a server might find another value in it than a rule would. That happens only where a
rule for the path reads the part in question. The error names the cause, and `details.rule` is that rule or
`builtin:unreadable`. The usual causes are:

- A field, parameter or header that the rule names comes twice with different values, or in another spelling,
  such as `Amount` or `amount[]` for `amount`. Letter case is not checked for a field that the condition
  reaches through a macro such as `exists`.
- A field that the rule reads from the body comes in the query, or the other way round.
- The body cannot be parsed, or has a duplicate key, a NUL or an integer beyond 64 bits.
- The request is larger than one of these bounds.

| Part | Bound |
|---|---|
| A body, once decompressed | `limits.judged_body` |
| JSON | 64 levels and 200,000 values |
| A form or a query | 1 MiB and 10,000 fields |
| A multipart upload | `limits.buffered_body`, 1,000 parts and 1,000,000 bytes of text |
| A batch of MCP or GraphQL | 100 messages |
| GraphQL documents | 256 KiB, 20,000 tokens, 64 levels and 500 root fields |
| A push | 5,000 refs and 100 options |
| Conditions | 10,000 loop steps each, and 2 seconds for all of one request's |
"""
OPERATION_VARIABLES = frozenset({"access", "operation", "tool", "tool_changed", "ref", "arguments", "fields"})


class HoldsInOneReading(Unreadable):
    """A condition is true of the values either as they came or as a server converts them, but not both."""


class Condition:
    def __init__(self, source: str) -> None:
        """Raises ValueError unless the source is well-typed CEL that gives true or false."""
        try:
            self._program = _environment().compile(source)
        except RuntimeError as error:
            raise ValueError(_compile_error(error)) from None
        result = self._program.return_type().name()
        if result not in ("BOOL", "DYN"):
            raise ValueError(f"this gives {result.lower()}, and a condition must give true or false")
        self._source = source
        self._selected = frozenset(re.findall(r"\.\s*\??(\w+)", source))  # the b of a.b and a.?b
        self.variables = frozenset(name for name in VARIABLES if _reads(source, name))
        self._readers = [(name, VARIABLES[name].read) for name in sorted(self.variables)]
        self._fields = {name: named_in(source, name) for name in UNTYPED_VARIABLES if name in self.variables}
        self._expected = expectations(self.tree()) if self._fields else {}
        for header in named_in(source, "headers") if "headers" in self.variables else ():
            if header != header.lower():
                raise ValueError(f"the names in `headers` are in lower case, so write {header.lower()!r}")

    def tree(self) -> Expression:
        return read_tree(self._program.serialize())

    def holds(self, request: Request, view: View) -> bool:
        """Evaluates the condition for one view. Raises Unreadable for any outcome but true or false."""
        request.allow_condition(self.variables)
        data = {name: read(request, view) for name, read in self._readers}
        for variable, value in data.items():
            if isinstance(value, Fields) and value.repeated:
                self._refuse_repeats(variable, value)
        for variable, names in self._fields.items():
            refuse_other_cases(data[variable], names)
        as_sent = self._evaluate(data)
        if self._expected and (converted := coerced(data, self._expected)):
            self._compare_readings(as_sent, converted)
        return as_sent

    def _compare_readings(self, as_sent: bool, converted: Mapping[str, Any]) -> None:
        try:
            agree = self._evaluate(converted) == as_sent
        except Unreadable:
            agree = False
        if not agree:
            raise HoldsInOneReading(
                "the request has a field in another type or shape than the condition expects, so the rule "
                "applies only where it is stricter than the default"
            )

    def _refuse_repeats(self, variable: str, fields: Fields) -> None:
        """Raises Unreadable if the condition reads a name that the request gives several values.

        Some servers take the first value, and some the last.
        """
        for name in fields.repeated:
            if name in self._selected or f"'{name}'" in self._source or f'"{name}"' in self._source:
                raise Unreadable(f"{variable}[{name!r}] is given more than once, with different values")

    def _evaluate(self, data: Mapping[str, Any]) -> bool:
        try:
            result = self._program.eval(data=data)
            value = result.value()
        except RuntimeError as error:
            raise Unreadable(_evaluation_error(str(error))) from None
        # The library hands errors back as values, and those are truthy.
        if value is True or value is False:
            return value
        if result.type().name() == "ERROR":
            raise Unreadable(_evaluation_error(str(value)))
        raise Unreadable("the condition gave neither true nor false")


@cache
def _environment(without: str | None = None) -> "cel.Env":
    from cel_expr_python import cel

    types = {
        "string": cel.Type.STRING,
        "bool": cel.Type.BOOL,
        "timestamp": cel.Type.TIMESTAMP,
        "any": cel.Type.DYN,
        "strings": cel.Type.List(cel.Type.STRING),
        "map": cel.Type.Map(cel.Type.STRING, cel.Type.STRING),
        "object": cel.Type.Map(cel.Type.STRING, cel.Type.DYN),
    }
    return cel.NewEnv(
        config=cel.NewEnvConfigFromYaml("extensions: [{name: strings}, {name: optional}]"),
        variables={name: types[each.type] for name, each in VARIABLES.items() if name != without},
    )


def finds(pattern: str, text: str) -> bool:
    """What `text.matches(pattern)` gives in a condition. Raises ValueError if the pattern is not valid."""
    found = _matching().eval(data={"path": text, "ref": pattern}).value()
    if not isinstance(found, bool):
        raise ValueError("this is not a regular expression")
    return found


@cache
def _matching() -> "cel.Expression":
    return _environment().compile("path.matches(ref)")


def _reads(source: str, variable: str) -> bool:
    """Whether the condition reads this variable, which it does if it fails to compile without it."""
    if variable.rpartition(".")[2] not in source:
        return False
    try:
        _environment(without=variable).compile(source)
    except RuntimeError:
        return True
    return False


def _compile_error(error: RuntimeError) -> str:
    found = re.search(r"<input>:\d+:(\d+): (.*?)(?: \(in container ''\))?$", str(error), re.MULTILINE)
    if not found:
        return str(error)
    hint = f"; the variables are {', '.join(VARIABLES)}" if "undeclared" in found[2] else ""
    return f"{found[2]} at column {found[1]}{hint}"


def _evaluation_error(text: str) -> str:
    if "SELECT to non-message" in text:
        return "the condition failed: it reads a field of what is neither a JSON object nor a form"
    overloads = text.partition("No matching overloads")[2]
    if re.search(r"\((?:string, (?:u?int|double)|(?:u?int64|double), string)", overloads):
        return "the condition failed: it takes text for a number; a form's field needs int(...) around it"
    text = re.sub(r" '-?\d+'(?= out of range)| -> .*", "", text)  # the library quotes the request's values
    return "the condition failed: " + re.sub(r"^[A-Z_]+: | \[[A-Z_]+\]$", "", text)[:MAX_ERROR]
