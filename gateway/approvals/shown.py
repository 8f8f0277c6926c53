"""What the approver saw, in the form that the log keeps."""

import re
from collections.abc import Collection
from typing import Any

import msgspec

from gateway.approvals.approval import Approval
from gateway.approvals.preview import with_each_text
from gateway.audit.events.approvals import ApprovalDetails
from gateway.audit.writing.redaction import PSEUDONYM_PREFIX, Redactor, redact
from gateway.audit.writing.truncation import cut, finished
from gateway.policy.key_shapes import without_keys
from gateway.policy.sentences.sentence import MAIL
from gateway.util.secrecy import REDACTED

# A record's metadata is replaced by its hash at 64 KB, and the rest of this record needs room too.
MAX_SHOWN = 40 * 1024  # bytes of JSON
MAX_PSEUDONYMS = 100
_BUDGETS = (16 * 1024, 4096, 1024, 256)  # characters of each part, where the whole is too large


def as_recorded(approval: Approval, redactor: Redactor) -> ApprovalDetails:
    """Gives the preview and the sentence without secrets, and cut if they are too large."""
    seen = msgspec.to_builtins({"request": approval.request, "sentence": approval.sentence})
    # Pseudonyms can be longer than what they replace, so they are made before the size is judged.
    pseudonymous = redactor.clean(seen)
    redacted = redact(seen) if redactor.keeps_shown else pseudonymous
    whole = with_each_text(redacted, lambda text: without_keys(text, REDACTED))
    if any(part["title"] == MAIL and "headers" in part for part in whole["sentence"].get("message", ())):
        whole["request"]["body"] = _without_mail(
            whole["request"]["body"], whole["sentence"].get("covers", ())
        )
    shown: dict[str, Any] = whole
    for budget in _BUDGETS:
        if len(msgspec.json.encode(shown)) <= MAX_SHOWN:
            break
        request = {
            name: finished(cut(part, budget), str) if name != "warnings" else part
            for name, part in whole["request"].items()
        }
        headers = [each | {"spans": []} for each in whole["sentence"].get("message", ()) if "headers" in each]
        sentence = whole["sentence"] | {"covers": [], "message": headers[:1] if budget > 1024 else []}
        shown = {"request": request, "sentence": sentence if budget > 1024 else sentence | {"pushes": []}}
    if redactor.keeps_shown and (pseudonyms := _pseudonyms_in(pseudonymous)):
        shown = shown | {"pseudonyms": pseudonyms}  # by these, a search for personal data finds the record
    return {"shown": shown} if shown["request"] is whole["request"] else {"shown": shown, "shown_cut": True}


def _pseudonyms_in(value: Any) -> list[str]:
    found = re.findall(PSEUDONYM_PREFIX + "[0-9a-f]{32}", msgspec.json.encode(value).decode())
    return list(dict.fromkeys(found))[:MAX_PSEUDONYMS]


def _without_mail(value: Any, covered: Collection[str], name: str = "") -> Any:
    """Leaves out a mail's source, whose base64 would carry addresses and keys past the redaction."""
    if name in covered:
        return "[… the mail, which is kept as it reads]"
    if not isinstance(value, dict):
        return value
    return {
        key: _without_mail(each, covered, f"{name}[{key}]" if name else key) for key, each in value.items()
    }
