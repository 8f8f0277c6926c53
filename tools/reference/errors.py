"""errors.md: each error code with its status, its meaning and what to do."""

import inspect

from gateway import errors
from tools.reference.markdown import MISSING, code, document, first_sentence, link, table
from tools.reference.source import comment_above

ADVICE = "What to do:"
INTRODUCTION = """\
When the gateway itself refuses or fails a request, on either port, it answers with JSON of this form:

```json
{"code": "VALIDATION_ERROR", "message": "This route has no parameter `limt`. Did you mean `limit`?",
 "details": {"field": "limt"}}
```

A program should go by `code`, which keeps its meaning in later releases. `message` tells a person or a model
what to do next. A command prints the message, with the code in brackets.

On the proxy port, such a reply has the header `X-Gateway-Error` with the code, so a reply without that header
is the API's own. The header `x-should-retry` tells an SDK whether to try again. An MCP client gets the error
in JSON-RPC's form as well, so that the model sees the message. git gets the message as plain text. A refused
push fails with the message too, but has status 200, because git shows no text with any other status.

[Troubleshooting](../guides/troubleshooting.md) starts from symptoms instead of codes.
"""


def page() -> str:
    lines = inspect.getsource(errors).splitlines()
    rows, blocks = [], []
    for name, status in errors.STATUS_BY_CODE.items():
        index = next(at for at, line in enumerate(lines) if line.strip().startswith(f'"{name}":'))
        text = " ".join(comment_above(lines, index).split())
        meaning, _, advice = (part.strip() or MISSING for part in text.partition(ADVICE))
        rows.append((link(code(name), name), str(status), first_sentence(meaning)))
        blocks += [f"## {name}", f"**Status {status}.** {meaning}", f"**{ADVICE}** {advice}"]
    return document(
        "Errors",
        "the table in `gateway/errors.py`",
        INTRODUCTION,
        table(("Code", "Status", "Meaning"), rows),
        *blocks,
    )
