"""Token counts as OpenAI, Anthropic and Gemini report them, brought to one form and priced."""

from collections.abc import Mapping, Set
from fnmatch import fnmatchcase
from typing import Any

import msgspec

from gateway.config.runs import Price

MAX_TOKENS = 10**10  # in one reply; anything above is a broken upstream

_OPENAI_CHAT = {"prompt_tokens", "completion_tokens"}
_OPENAI_DETAILS = {"cached_tokens", "cache_write_tokens"}
_ANTHROPIC = {"input_tokens", "output_tokens", "cache_read_input_tokens", "cache_creation_input_tokens"}
_GEMINI = {
    "promptTokenCount",
    "toolUsePromptTokenCount",
    "candidatesTokenCount",
    "thoughtsTokenCount",
    "cachedContentTokenCount",
}
_COUNTS = _OPENAI_CHAT | _ANTHROPIC | _GEMINI  # OpenAI's Responses API names its two as Anthropic does


class TokenUsage(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    model: str | None = None
    input_tokens: int = 0  # the cached ones included
    output_tokens: int = 0  # reasoning included
    cache_read_tokens: int = 0
    cache_write_tokens: int = 0
    estimated: bool = False

    @property
    def total_tokens(self) -> int:
        return self.input_tokens + self.output_tokens


def counts_in(reported: Mapping[str, Any]) -> dict[str, int]:
    """Gives the valid token counts in any provider's usage object, and in the details of its input."""
    counts = _sound(reported, _COUNTS)
    details = reported.get("prompt_tokens_details") or reported.get("input_tokens_details")
    return counts | _sound(details, _OPENAI_DETAILS) if isinstance(details, dict) else counts


def _sound(reported: Mapping[str, Any], names: Set[str]) -> dict[str, int]:
    return {
        name: n for name, n in reported.items() if name in names and type(n) is int and 0 < n <= MAX_TOKENS
    }


def usage_from(counts: Mapping[str, int], model: str | None) -> TokenUsage:
    """Normalises a provider's token counts. The names of the counts tell which provider it is."""
    count = counts.get
    if "promptTokenCount" in counts:
        return TokenUsage(
            model=model,
            input_tokens=count("promptTokenCount", 0) + count("toolUsePromptTokenCount", 0),
            output_tokens=count("candidatesTokenCount", 0) + count("thoughtsTokenCount", 0),
            cache_read_tokens=count("cachedContentTokenCount", 0),
        )
    # OpenAI counts cached tokens within the input. Anthropic counts them beside it.
    read, written = count("cache_read_input_tokens", 0), count("cache_creation_input_tokens", 0)
    return TokenUsage(
        model=model,
        input_tokens=count("prompt_tokens") or count("input_tokens", 0) + read + written,
        output_tokens=count("completion_tokens") or count("output_tokens", 0),
        cache_read_tokens=read or count("cached_tokens", 0),
        cache_write_tokens=written or count("cache_write_tokens", 0),
    )


def price_of(model: str | None, prices: Mapping[str, Price]) -> Price | None:
    """The price under the model's own name, or else under the longest glob that matches it."""
    name = model or ""
    if name in prices:
        return prices[name]
    matching = [pattern for pattern in prices if fnmatchcase(name, pattern)]
    return prices[max(matching, key=len)] if matching else None


def cost_of(usage: TokenUsage, price: Price) -> float:
    uncached = max(usage.input_tokens - usage.cache_read_tokens - usage.cache_write_tokens, 0)
    per_million = (
        uncached * price.input
        + usage.output_tokens * price.output
        + usage.cache_read_tokens * (price.input if price.cache_read is None else price.cache_read)
        + usage.cache_write_tokens * (price.input if price.cache_write is None else price.cache_write)
    )
    return round(per_million / 1e6, 9)
