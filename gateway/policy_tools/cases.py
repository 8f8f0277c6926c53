"""Cases: requests with the decision that each should get."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import msgspec

from gateway.config.documents import ConfigError, Document, load_document
from gateway.config.nodes import line_of
from gateway.config.services import Verdict
from gateway.config.settings import Settings
from gateway.config.values import Section
from gateway.errors import GatewayError
from gateway.policy.action import Action
from gateway.policy.policy import Policy
from gateway.policy.request import Request
from gateway.policy.risk import RiskLevel
from gateway.policy.rules import listed
from gateway.policy_tools.samples import Sample
from gateway.policy_tools.sentences import described


class Case(Sample, kw_only=True):
    """A request with the verdict that it should get. It is skipped if the config lacks its service or
    host.
    """

    name: str | None = None
    """The name under which a failure is reported."""
    expect: Verdict
    """The verdict that the request should get."""
    rule: str | None = None
    """The name of a rule that should be among those that give the verdict."""
    risk: RiskLevel | None = None
    """The risk level that the request should get."""
    mask: str | tuple[str, ...] | None = None
    """Fields that should be masked in the reply, among any others. `[]` expects no mask at all."""
    summary: str | None = None
    """The whole sentence that the approver should read."""
    lookups: dict[str, Any] | None = None
    """The JSON reply to each of the summary's look-ups, by its path and query."""

    @property
    def title(self) -> str:
        return self.name or (f"tools/call {self.tool}" if self.tool else self.request)


class CaseFile(Section, kw_only=True):
    """A file of test cases for `gateway policy test`, in the `cases/` folder beside the rule files.

    [Writing a rule](../guides/writing-a-rule.md#test-the-rules) has an example.
    """

    version: Literal[1] = 1
    """The version of the file's format."""
    service: str | None = None
    """The service for the cases that name none."""
    cases: tuple[Case, ...] = ()
    """The cases."""


class Result(msgspec.Struct, frozen=True):
    source: str
    name: str
    status: Literal["passed", "failed", "skipped"]
    detail: str = ""
    rules: tuple[str, ...] = ()  # those that gave the verdict, and those with a mask that the case expects
    rule_sources: dict[str, str] = {}  # where each of them is written


def run_cases(path: Path, policy: Policy, settings: Settings) -> Iterator[Result]:
    """Yields the result of each case in a file. Raises ConfigError for a faulty file.

    A case whose service or host the config lacks is skipped.
    """
    document = load_document(path, CaseFile)
    for position, case in enumerate(document.value.cases):
        yield _run(document, position, case, policy, settings)


def _run(
    document: Document[CaseFile], position: int, case: Case, policy: Policy, settings: Settings
) -> Result:
    where = ("cases", position)
    source = f"{document.path.name}:{line_of(document.root, where)}"
    service = case.service or document.value.service
    if service is None:
        advice = "Give `service` here or at the top of the file."
        raise ConfigError([document.problem(where, "this case names no service", advice)])
    if service not in settings.services:
        return Result(source, case.title, "skipped", f"the config has no service {service}")
    try:
        return judge_case(source, case, service, policy, settings)
    except ValueError as error:
        raise ConfigError([document.problem(where, str(error))]) from None


def judge_case(source: str, case: Case, service: str, policy: Policy, settings: Settings) -> Result:
    """Runs one case on this service. Raises ValueError if the case is not a request that rules judge."""
    try:
        judged = case.judged(policy, settings, case.target_in(settings, service))
    except GatewayError:
        return Result(source, case.title, "skipped", f"the service {service} has no host {case.host}")
    decision = judged.decision
    sources = {each.name: each.source for each in policy.rules if each.name in decision.rules}
    if (
        decision.verdict == case.expect
        and case.rule in (None, *decision.rules)
        and case.risk in (None, decision.risk.level)
    ):
        masked = decision.mask.fields if decision.mask else ()
        if not set(listed(case.mask)) <= set(masked) or (case.mask == () and masked):
            wanted, got = (", ".join(each) or "nothing" for each in (listed(case.mask), masked))
            return Result(source, case.title, "failed", f"expected a mask on {wanted}, got one on {got}")
        masking = (
            _masking(policy, judged.action, set(listed(case.mask))) if judged.action and case.mask else {}
        )
        speaking: tuple[str, ...] = ()
        if case.summary is not None and judged.action:
            said = described(policy, judged.action, decision, case.lookups or {})
            if str(said.sentence) != case.summary:
                detail = f"expected the sentence {case.summary!r}, got {str(said.sentence)!r}"
                return Result(source, case.title, "failed", ". ".join((detail, *said.sentence.warnings)))
            speaking = said.rules
            sources |= {each.name: each.source for each in policy.rules if each.name in speaking}
        rules = tuple(dict.fromkeys((*decision.rules, *masking, *speaking)))
        return Result(source, case.title, "passed", rules=rules, rule_sources=sources | masking)
    wanted = _worded(case.expect, case.rule, case.risk)
    got = _worded(decision.verdict, decision.rule, case.risk and decision.risk.level)
    place = f" ({sources[decision.rule]})" if decision.rule in sources else ""
    detail = f"expected {wanted}, got {got}: {decision.reason}{place}"
    return Result(source, case.title, "failed", detail, decision.rules, sources)


def _masking(policy: Policy, action: Action, fields: set[str]) -> dict[str, str]:
    """Gives the source of each rule that masks one of these fields in the action's reply, by its name."""
    request = Request(action, policy.body_limit)
    applied = (
        each for finding in policy.examine(request, policy.operations(request)) for each in finding.applied
    )
    return {each.name: each.source for each in applied if not fields.isdisjoint(listed(each.rule.mask))}


def _worded(verdict: Verdict, rule: str | None, risk: RiskLevel | None) -> str:
    return verdict + (f" by {rule}" if rule else "") + (f" at {risk} risk" if risk else "")
