"""The leak guard's settings."""

from typing import Literal

from gateway.config.values import Section


class LeakSettings(Section, kw_only=True):
    """The [leak guard](../guides/writing-a-rule.md#the-leak-guard) searches what agents send for secrets.

    It stops a request that holds one of the gateway's own secrets, unless that secret has under 10 characters
    or is as easy to guess as `postgres2024`. These settings make exceptions to that, and say what happens to
    *key-shaped text*, which looks like a key but is unknown to the gateway.

    Key-shaped text is found as it is written or escaped, but not in base64 or hex. Where a body streams, as
    one over `limits.buffered_body` does, it is too late to ask a person, so such text cuts the request off.
    """

    RESTRICTING = ("key_shapes",)

    key_shapes: Literal["record", "ask", "deny"] | None = None
    """What happens to a request with key-shaped text. `record` writes a `security.key_shaped_text` event,
    `ask` also holds a write for approval, and `deny` also refuses it. Reads and model calls always pass.
    `gateway init` writes `ask`.
    """
    model_calls: tuple[str, ...] = ()
    """Further paths at which a POST or a WebSocket counts as a model call, such as `/api/chat`. A `*` stands
    for any text within one segment. The usual paths of OpenAI, Anthropic, Google, Bedrock, Cohere and Mistral
    are built in.
    """
    record_only: tuple[str, ...] = ()
    """Secrets that agents may send, such as an account id that is stored like a secret. Finding one is
    recorded, and stops nothing. Name each as events do: `env:NAME`, `file:PATH`, `vault:SERVICE` or
    `token:SERVICE`.
    """

    def __post_init__(self) -> None:
        if not all(path.startswith("/") for path in self.model_calls):
            raise ValueError("each of `model_calls` is a path, as in /api/generate")
        if not all(":" in name for name in self.record_only):
            raise ValueError("each of `record_only` is a secret's source, as in env:ORG_ID or vault:github")
