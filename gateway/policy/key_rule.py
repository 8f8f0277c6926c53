"""The built-in rule behind `leaks.key_shapes`. It applies beside the others, and loosens no verdict.

Where a key could change the verdict, the whole body is searched before the decision. A body that declares
more than `limits.buffered_body` is streamed instead, as are the messages of a socket that are not judged. It
is then too late to ask anyone, so a key cuts the request off.
"""

from functools import cached_property
from re import Pattern

from gateway.config.leaks import LeakSettings
from gateway.config.services import Verdict
from gateway.policy.findings import LoadedRule
from gateway.policy.model_calls import model_call_pattern
from gateway.policy.risk import Score
from gateway.policy.rules import Rule

NAME = "builtin:key-shapes"
_VERDICTS: dict[str | None, Verdict] = {"ask": "require_approval", "deny": "deny"}


class KeyShapeRule:
    def __init__(self, settings: LeakSettings) -> None:
        self.settings = settings
        self.verdict = _VERDICTS.get(settings.key_shapes)

    @property
    def content(self) -> dict[str, object]:
        """Its entry among the rules from which a policy's version is made, if it is in force."""
        entry = {"name": NAME, "decision": self.verdict, "model_calls": list(self.settings.model_calls)}
        return {NAME: entry} if self.verdict else {}

    def covers(self, method: str, path: str, service_path: str | None) -> bool:
        """Whether it applies to this write. It spares a model call, which only a service can take."""
        if self.verdict is None:
            return False
        if service_path is None or method not in ("POST", "GET"):
            return True
        return not any(map(self._model_calls.fullmatch, {path, path.removeprefix(service_path)}))

    def loaded(self, kinds: tuple[str, ...]) -> LoadedRule:
        reason = f"The request holds text shaped like a key ({', '.join(kinds)})"
        return LoadedRule(
            Rule(name=NAME, decision=self.verdict, reason=reason, risk=Score.parse("high")), "config"
        )

    @cached_property
    def _model_calls(self) -> Pattern[str]:
        return model_call_pattern(self.settings.model_calls)
