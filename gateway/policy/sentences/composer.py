"""Writes a sentence from its draft, and from the replies to the look-ups that have been made."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import quote

import msgspec
from msgspec.structs import replace

from gateway.audit.writing.redaction import is_secret_parameter
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.policy.sentences import money
from gateway.policy.sentences.draft import Candidate, Clause, Draft, Step
from gateway.policy.sentences.fields import MAX_VALUE, Doubt, excerpt, form_name
from gateway.policy.sentences.filters import Value, formatted, is_secret_key
from gateway.policy.sentences.plain import call_phrases, plain_phrases
from gateway.policy.sentences.pushes import MAX_SUBJECT, Push, push_phrases
from gateway.policy.sentences.quoting import Mask, shortened
from gateway.policy.sentences.sentence import Commit, Phrase, PushedRef, Sentence
from gateway.policy.sentences.template import Choice, Field, Slot, parse
from gateway.util.secrecy import REDACTED
from gateway.util.words import counted

MAX_SENTENCE = 480  # characters
MAX_WARNINGS = 10
MAX_LOOKUPS_MADE = 3  # for one sentence
MESSAGE_START = 48  # of a text that is shown whole below the sentence
SHORT_VALUE = 24  # of each value, where the sentence would be too long
_AGENTS_FIELDS = ("body", "query", "params", "arguments")
# What stands for a secret in a preview, and in a reply that was masked or scrubbed.
_HIDDEN = re.compile(rf"{re.escape(REDACTED)}|\[MASKED\]|\*{{8}}")
# A value in a look-up stays one segment or parameter, however often a server decodes it.
_IN_LOOKUP = re.compile(r"[A-Za-z0-9_][\w.@+=-]{0,79}", re.ASCII)


class LookupRequest(NamedTuple):
    """A read that a sentence needs."""

    target: str  # upstream's whole path, and the query
    headers: tuple[str, ...]  # the names of those that it takes from the request
    for_push: bool
    graphql: bytes = b""  # the body to post, if it is not a GET


class Masks(NamedTuple):
    for_values: Mask
    for_paths: Mask  # an owner can store any text as a secret, so theirs hide nothing in the plain wording


Replies = Mapping[LookupRequest, object]  # parsed JSON, or None for a look-up that gave nothing


class _Unsayable(Exception):
    """A field has no certain value. The text is a warning."""

    def __init__(self, field: Field, cause: str) -> None:
        super().__init__(f"No sentence describes this, because `{'.'.join(field)}` {cause}.")


class Composer:
    """Writes one sentence. Afterwards `needed` is the first look-up that could add to it, if there is one."""

    def __init__(
        self, draft: Draft, action: Action, decision: Decision, replies: Replies, masks: Masks
    ) -> None:
        self.needed: LookupRequest | None = None
        self.draft, self.action, self.replies = draft, action, replies
        self.mask, self._path_mask = masks
        self.warnings: list[str] = []
        self.covers: list[str] = []
        self.value_limit = MAX_VALUE
        self._decision = decision

    def sentence(self) -> Sentence:
        draft, phrases = self.draft, None
        for self.value_limit, steps in (
            (MAX_VALUE, None),
            (SHORT_VALUE, None),
            (SHORT_VALUE, 3),
            (SHORT_VALUE, 1),
        ):
            self.warnings, self.covers = list(draft.warnings), list(draft.covers)
            phrases = self._phrases(draft.steps[:steps])
            if not phrases or len("".join(map(str, phrases))) <= MAX_SENTENCE:
                break
        else:
            phrases = None
            self.warnings.append("No sentence describes this, because it would be too long.")
        message = draft.message
        if message:
            from gateway.policy.sentences.messages import shown_message

            message, is_whole = shown_message(message, self.mask)
            if not is_whole:
                self.warnings.append("Only part of the message is shown. Approving sends all of it.")
        return Sentence(
            phrases=_joined(phrases)
            if phrases
            else plain_phrases(self.action, self._decision, self._path_mask),
            plain=not phrases,
            covers=tuple(dict.fromkeys(self.covers)),
            message=message,
            pushes=tuple(self._listed(each.push) for each in draft.steps if each.push and each.push.count),
            warnings=tuple(dict.fromkeys(self.warnings))[:MAX_WARNINGS],
        )

    def _phrases(self, steps: tuple[Step, ...]) -> list[Phrase] | None:
        """Gives None if no operation has words of its own."""
        said = [self._about(step) for step in steps]
        if not any(said):
            return None
        phrases = []
        each_step = (words or self.call_of(step) for words, step in zip(said, steps, strict=True))
        for words, times in Counter(each_step).items():
            phrases += [Phrase("; "), *words, Phrase(f" ({times} times)" if times > 1 else "")]
        if unsaid := self.draft.others_asking + len(self.draft.steps) - len(steps):
            self.warnings.insert(
                0, f"The sentence leaves out {counted(unsaid, 'operation')} that you would also approve."
            )
        if others := self.draft.others + len(self.draft.steps) - len(steps):
            phrases.append(Phrase(f"; and {counted(others, 'other operation')} in the same request"))
        return phrases[1:]

    def _about(self, step: Step) -> tuple[Phrase, ...]:
        try:
            clauses = [_ClauseWriter(self, step, each).phrases() for each in step.clauses]
        except _Unsayable as problem:
            self.warnings.append(str(problem))
            return ()
        distinct = dict.fromkeys(filter(None, clauses))
        return tuple(each for words in distinct for each in (Phrase(". Also: "), *words))[1:]

    def call_of(self, step: Step) -> tuple[Phrase, ...]:
        words = [step.words] if step.words[0] else []
        return tuple(call_phrases(self.action.method, self.action.path, words, len(words), self._path_mask))

    def _listed(self, push: Push) -> PushedRef:
        def shown(text: str, limit: int = MAX_VALUE) -> str:
            return shortened(text, limit, self.mask)[0]

        commits = tuple(
            Commit(each.id, shown(each.subject, MAX_SUBJECT), shown(each.author)) for each in push.listed
        )
        return PushedRef(ref=shown(push.branch), commits=commits, more=push.count - len(commits))


class _ClauseWriter:
    def __init__(self, composer: Composer, step: Step, clause: Clause) -> None:
        self._composer, self._step, self._clause = composer, step, clause
        self._values: dict[Field, object] = {}
        self._warnings: list[str] = []
        self._covers: list[str] = []

    def phrases(self) -> tuple[Phrase, ...]:
        """Gives the first wording that has all its fields, or nothing. Raises _Unsayable."""
        for candidate in self._clause.candidates:
            self._warnings, self._covers = [], []
            if phrases := self._written(candidate):
                self._composer.warnings += self._warnings
                self._composer.covers += self._covers
                return _joined(phrases)
        return ()

    def _written(self, candidate: Candidate) -> list[Phrase] | None:
        if candidate.doubt:
            raise _Unsayable(candidate.doubt[0], candidate.doubt[1].cause)
        self._values, phrases = candidate.values, []
        for segment in parse(candidate.template):
            written: list[Phrase] = []
            covered = len(self._covers)
            for piece in segment.pieces:
                if (more := [Phrase(piece)] if isinstance(piece, str) else self._filled(piece)) is None:
                    if not segment.optional:
                        return None
                    del self._covers[covered:]
                    break
                written += more
            else:
                phrases += written
        return phrases

    def _filled(self, slot: Slot) -> list[Phrase] | None:
        if slot.value == (("request",),):
            return list(self._composer.call_of(self._step))
        field, value = self._first(slot.value)
        if value is None:
            return None
        arguments = [each[1] and each[1].data for each in map(self._first, slot.arguments)]
        warned = len(self._warnings)

        def shown(text: str) -> str:
            is_secret = _names_secret(field) and value.author != "gateway"
            text, is_whole = (REDACTED, True) if is_secret else shortened(text, limit, self._composer.mask)
            if not (is_whole or is_in_message) or _HIDDEN.search(text):
                how = "is hidden, wholly or in part," if is_whole else "is cut short"
                self._warnings.append(f"`{'.'.join(field)}` {how} in the sentence.")
            return text

        is_in_message = field in self._composer.draft.texts
        limit = min(self._composer.value_limit, MESSAGE_START if is_in_message else MAX_VALUE)
        try:
            if isinstance(value.data, Push):
                dropped, gained = (
                    each if type(each) is int and each >= 0 else None for each in arguments or (None, None)
                )
                return push_phrases(value.data, dropped, gained, shown)
            phrases = formatted(slot.filter, value, arguments, shown, self._clause.decimals)
        except ValueError as problem:
            if value.author == "upstream":
                return None
            raise _Unsayable(field, str(problem)) from None
        self._warnings += [
            f"The request also has `{'.'.join(each)}`, which the service may use in place of what is named."
            for each in self._rivals(slot.value, field)
        ]
        if len(self._warnings) == warned and slot.filter not in ("count", "list", "short", "fields"):
            currencies = [term for choice in slot.arguments for term in choice[:1] if _is_currency(arguments)]
            self._covers += filter(None, map(_body_name, (field, *currencies)))
        return phrases

    def _rivals(self, choice: Choice, used: Field) -> list[Field]:
        """Gives the other fields of an `or` that the agent has also filled in, and with another value."""
        given = [
            term
            for term in choice
            if isinstance(term, tuple) and term[0] in _AGENTS_FIELDS and self._values.get(term) is not None
        ]
        return [term for term in given if used in given and self._values[term] != self._values[used]]

    def _first(self, choice: Choice) -> tuple[Field, Value | None]:
        for term in choice:
            if isinstance(term, str):
                return (), Value(term, "gateway")
            data = self._values[term] if term in self._values else self._looked_up(term)
            if isinstance(data, Doubt):
                raise _Unsayable(term, data.cause)
            if data is not None:
                if term not in self._values:
                    return term, Value(data, "upstream")
                return term, Value(data, "gateway" if term[0] in ("service", "agent") else "agent")
        return (), None

    def _looked_up(self, field: Field) -> object:
        composer = self._composer
        if (request := self._request_for(field[0])) is None:
            return None
        if request not in composer.replies:
            composer.needed = composer.needed or request
            return None
        if (reply := composer.replies[request]) is None:
            self._warnings.append(
                f"The look-up `{field[0]}` gave nothing, so the sentence says less than it could."
            )
        found = _in_reply(reply, field[1:])
        return None if found == "" else excerpt(found)

    def _request_for(self, name: str) -> LookupRequest | None:
        lookup, for_push = self._clause.lookups[name], self._step.push is not None
        filled = {key: self._filled_in(text) for key, text in lookup.templates.items()}
        if None in filled.values():
            return None
        headers = tuple(each.lower() for each in lookup.headers)
        if lookup.graphql is None:
            return LookupRequest(f"{self._clause.base_path}{filled['']}", headers, for_push)
        body = msgspec.json.encode({"query": lookup.graphql, "variables": filled})
        return LookupRequest(self._composer.action.path, headers, for_push, body)

    def _filled_in(self, template: str) -> str | None:
        """Gives None if a value is absent, or is not one that may go into a look-up."""
        filled = ""
        for piece in parse(template, brackets=False)[0].pieces:
            if isinstance(piece, str):
                filled += piece
                continue
            field, value = self._first(piece.value)
            text = str(value.data) if value and type(value.data) in (str, int) else ""
            if not _IN_LOOKUP.fullmatch(text) or ".." in text or _names_secret(field):
                return None
            if self._composer.mask(text) != text:  # nobody has approved sending it yet
                return None
            filled += quote(text, safe="") if template.startswith("/") else text
        return filled


def _in_reply(value: object, keys: Field) -> object:
    for at, key in enumerate(keys):
        if isinstance(value, list) and key == "*":
            return [each for item in value if (each := _in_reply(item, keys[at + 1 :])) is not None]
        if isinstance(value, list) and key.isdecimal():
            value = value[int(key)] if int(key) < len(value) else None
        else:
            value = value.get(key) if isinstance(value, dict) else None
    return value


def _names_secret(field: Field) -> bool:
    """Whether the preview hides this field for its name."""
    if field[:1] in (("query",), ("params",)) and any(map(is_secret_parameter, field[1:])):
        return True
    return any(map(is_secret_key, field[1:]))


def _is_currency(arguments: list[object]) -> bool:
    return len(arguments) == 1 and bool(money.CURRENCY.fullmatch(str(arguments[0])))


def _body_name(field: Field | str) -> str | None:
    """Gives a field's name as a form writes it, if it is in the body."""
    if isinstance(field, str) or field[:1] not in (("body",), ("params",)) or len(field) < 2:
        return None
    return form_name(field)


def _joined(phrases: list[Phrase]) -> tuple[Phrase, ...]:
    joined: list[Phrase] = []
    for phrase in phrases:
        if joined and phrase.author == joined[-1].author == "gateway":
            joined[-1] = replace(phrase, text=joined[-1].text + phrase.text)
        elif phrase.text or phrase.quoted:
            joined.append(phrase)
    return tuple(joined)
