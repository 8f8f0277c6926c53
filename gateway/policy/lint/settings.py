"""Doubts about settings that name an agent, a service, a model or a user."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase

from gateway.config.problems import closest, suggest
from gateway.config.settings import Settings
from gateway.policy.lint.doubt import Doubt, misspelling_of, quoted
from gateway.policy.lint.name_patterns import doubt_of_notation
from gateway.policy.lint.roster import KnownNames

# How the names of the models start whose replies the gateway counts.
_MODEL_FAMILIES = ("gpt", "claude", "gemini")
_MODEL_WORDS = ("sonnet", "opus", "haiku", "mini", "flash", "turbo")


def doubts_of_settings(settings: Settings, roster: KnownNames) -> Iterator[Doubt]:
    for position, budget in enumerate(settings.runs.budgets):
        if doubt := doubt_of_notation(budget.agent) or roster.agents.doubt_of_glob(budget.agent):
            fix = "Write a budget for each." if re.search(r"\w[\s,;|]+\w", budget.agent) else doubt.fix
            cause = f"this budget binds nobody, since {doubt.cause}"
            yield Doubt(cause, fix).at("runs", "budgets", position, "agent")
    for model in settings.runs.prices:
        if doubt := _of_model(model):
            yield Doubt(f"no model gets this price, since {doubt.cause}", doubt.fix).at(
                "runs", "prices", model
            )
    for name, subscription in settings.notifications.subscriptions.items():
        if subscription.owner and (doubt := roster.users.doubt(subscription.owner)):
            yield doubt.at("notifications", "subscriptions", name, "owner")
    yield from _of_agents(settings, roster)


def _of_model(pattern: str) -> Doubt | None:
    if re.search(r"\w\s*[,;|]\s*\w", pattern):
        return Doubt(f"{quoted(pattern)} is one pattern", "Give each model a line of its own.")
    if doubt := doubt_of_notation(pattern):
        return doubt
    words = re.split(r"([^A-Za-z]+)", pattern)
    family = misspelling_of(words[0], _MODEL_FAMILIES)
    if family is None:
        return None
    rest = (word if len(word) < 4 else misspelling_of(word, _MODEL_WORDS) or word for word in words[1:])
    meant = family + "".join(rest)
    return None if meant == pattern else Doubt("its name looks misspelt", f"Did you mean {quoted(meant)}?")


def _of_agents(settings: Settings, roster: KnownNames) -> Iterator[Doubt]:
    """A rule may ask for any capability, and an `owner` makes its user, so only near misses count."""
    known = [f"{service}:{access}" for service in settings.services for access in ("read", "write", "*")]
    for name, agent in settings.agents.items():
        if not agent.capabilities:
            cause = "this agent has no capabilities, so it can call nothing"
            yield Doubt(cause, "Add `capabilities`, or correct the agent's name.").at("agents", name)
        for position, held in enumerate(agent.capabilities):
            if not any(fnmatchcase(needed, held) for needed in known) and closest(held, known):
                doubt = Doubt("this opens no service", suggest(held, known) or "")
                yield doubt.at("agents", name, "capabilities", position)
        is_new_user = agent.owner and agent.owner not in roster.registered_users
        if is_new_user and (meant := misspelling_of(agent.owner or "", roster.registered_users)):
            doubt = Doubt(f"this is another user than {quoted(meant)}", f"Did you mean {quoted(meant)}?")
            yield doubt.at("agents", name, "owner")
