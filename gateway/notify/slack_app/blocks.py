"""Lays out messages and forms. An agent's words go only into plain text, where they can mention nobody."""

import html
from hashlib import sha256
from typing import Any

import msgspec

from gateway.approvals.approval import Answer, Approval
from gateway.approvals.demands import age_in_words
from gateway.notify.message import visible
from gateway.notify.slack_app.payloads import Intent

Block = dict[str, Any]

MAX_TEXT = 3000  # of one text object
MAX_WARNINGS = 8
MAX_REASON = 1000
REASON = "reason"  # the id of the form's block, and of its input
APPROVE, EXPLAIN, DENY = "approve", "approve_with_reason", "deny"
_CUT = " [cut short: see the console]"
_OUTCOMES = {
    "pending": "Approval needed",
    "granted": "Approved",
    "used": "Approved",
    "denied": "Denied",
    "expired": "Expired, and not sent",
    "revoked": "Taken back",
}


def fingerprint_of(approval: Approval) -> str:
    """Gives a hash of the request and of all that a message says about it."""
    shown = (approval.request.body_sha256, approval.summary, approval.request.warnings, approval.binding)
    return sha256(msgspec.json.encode(shown)).hexdigest()[:24]


def version_of(approval: Approval | None) -> str:
    """Gives a text that changes whenever the approval's message should."""
    if approval is None:
        return "gone"
    answers = [(each.user_id, each.verdict) for each in approval.answers]
    return f"{_OUTCOMES[approval.status]} {answers} {fingerprint_of(approval)}"


def shows_buttons(version: str) -> bool:
    return version.startswith(_OUTCOMES["pending"])


def message_for(approval: Approval | None, link: str) -> dict[str, object]:
    if approval is None:
        return _message("This request no longer waits.", [_section("This request no longer waits.")])
    title = _OUTCOMES[approval.status]
    facts = (
        f"{approval.agent_id} to {approval.service}",
        approval.owner_id and f"for {approval.owner_id}",
        f"{approval.risk.level} risk",
        f"rule {', '.join(approval.rules)}: {approval.reason}",
    )
    blocks = [
        {"type": "header", "text": _plain(title)},
        _section(approval.summary),
        _context(" · ".join(filter(None, facts))),
        *(_section(_answer_in_words(each)) for each in approval.answers),
    ]
    if approval.status == "pending":
        blocks += [*_warnings_of(approval), _context(_terms_in_words(approval)), _buttons(approval)]
    to_console = f"<{html.escape(link, quote=False)}|See the whole request in the console>"
    blocks.append({"type": "context", "elements": [{"type": "mrkdwn", "text": to_console, "verbatim": True}]})
    return _message(f"{title}: {approval.summary}", blocks)


def notice(text: str) -> dict[str, object]:
    """A line for one person."""
    return _message(text, [_section(text)])


def reason_form(approval: Approval, intent: Intent, *, required: bool) -> dict[str, object]:
    verb = intent.verb.title()
    hint = "The agent receives this." if intent.verb == "deny" else "It goes into the audit log."
    field = {
        "type": "input",
        "block_id": REASON,
        "optional": not required,
        "label": _plain("Reason"),
        "hint": _plain(hint),
        "element": {"type": "plain_text_input", "action_id": REASON, "max_length": MAX_REASON},
    }
    return {
        "type": "modal",
        "callback_id": "answer",
        "private_metadata": msgspec.json.encode(intent).decode(),
        "title": _plain(f"{verb} this request"),
        "submit": _plain(verb),
        "close": _plain("Cancel"),
        "blocks": [_section(approval.summary), *_warnings_of(approval), field],
    }


def _message(preview: str, blocks: list[Block]) -> dict[str, object]:
    # `text` is what a phone's notification shows.
    return {"text": _escaped(preview), "parse": "none", "blocks": blocks}


def _warnings_of(approval: Approval) -> list[Block]:
    warnings = list(approval.request.warnings[:MAX_WARNINGS])
    if len(approval.request.warnings) > MAX_WARNINGS:
        warnings.append("The console shows more warnings.")
    if approval.sentence and (approval.sentence.message or approval.sentence.pushes):
        what = "The text that would be sent is" if approval.sentence.message else "The commits are"
        warnings.append(f"{what} shown only in the console.")
    if approval.on_timeout == "allow":
        warnings.append("If nobody answers in time, this request is sent.")
    return [_section(f"Warning: {each}") for each in warnings]


def _answer_in_words(answer: Answer) -> str:
    did = {"approve": "approved", "deny": "denied", "revoke": "took it back"}[answer.verdict]
    how = " by emergency override" if answer.override else " for a while" if answer.window_seconds else ""
    return f"{answer.user_id or 'The gateway'} {did}{how}" + (
        f": “{answer.reason}”" if answer.reason else "."
    )


def _terms_in_words(approval: Approval) -> str:
    terms, demands = [f"Answer by {approval.expires_at:%d %b, %H:%M} UTC."], approval.demands
    if approval.quorum > 1:
        terms.append(f"{len(approval.approved_by)} of {approval.quorum} approvals so far.")
    if approval.approvers:
        terms.append(f"It is left to {', '.join(approval.approvers)}.")
    if demands and demands.groups:
        terms.append(f"It is left to {demands.members}.")
    if demands and demands.not_owner:
        terms.append("The agent's owner may not approve.")
    if demands and demands.fresh_sign_in:
        age = age_in_words(demands.fresh_sign_in)
        terms.append(
            f"Approve it in the console: it takes a sign-in within the last {age}, and Slack is not one."
        )
    return " ".join(terms)


def _buttons(approval: Approval) -> Block:
    def button(action_id: str, label: str, **more: str) -> Block:
        value = f"{approval.id} {fingerprint_of(approval)}"
        return {"type": "button", "action_id": action_id, "text": _plain(label), "value": value, **more}

    demands, approving = approval.demands, []
    if demands is None or demands.fresh_sign_in is None:
        approving.append(button(APPROVE, "Approve", style="primary"))
        if not (demands and demands.require_reason):
            approving.append(button(EXPLAIN, "Approve with a reason"))
    return {"type": "actions", "elements": [*approving, button(DENY, "Deny", style="danger")]}


def _section(text: str) -> Block:
    return {"type": "section", "text": _plain(text)}


def _context(text: str) -> Block:
    return {"type": "context", "elements": [_plain(text)]}


def _plain(text: str) -> Block:
    return {"type": "plain_text", "text": _escaped(text), "emoji": False}


def _escaped(text: str) -> str:
    """Gives one line, with what is invisible spelt out and Slack's three special characters escaped."""
    escaped = html.escape(visible(text[: MAX_TEXT + 1]), quote=False)
    if len(escaped) <= MAX_TEXT:
        return escaped
    kept = escaped[: MAX_TEXT - len(_CUT)]
    broken_at = kept.rfind("&", -4)
    return (kept if broken_at < 0 else kept[:broken_at]) + _CUT
