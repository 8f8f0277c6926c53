"""The most that a planned call can use and cost. It is reserved, and charged if the usage never arrives.

The input counts as a token for each byte, with a fixed amount for each image. A file, a stored conversation
or a tool that the provider runs counts as the model's whole context window. The output counts as `max_tokens`
or its like, or else MOST_OUTPUT, times `n`. A body that cannot be read with certainty reserves all that is
left of the budget.

Some providers stop writing when a stream is closed. At their own hosts, a cut stream is therefore charged by
its duration at most, unless it runs in the background or uses a prediction or a provider's tool. Elsewhere
the bound is often far above the true cost, but nothing lower is safe: reasoning does not show in a stream,
and a provider may write on after the client has left.

A provider's own loops can outgrow the bound, as when its tools fill the context several times, or a project's
default tier is a dearer one. The true usage is then charged, and the next call to that model reserves as
much.
"""

from typing import NamedTuple

from msgspec.structs import replace

from gateway.runs.formats import TIER_FACTORS, Work
from gateway.runs.plans import Plan
from gateway.runs.pricing import DEFAULT_CONTEXT_WINDOW, Cost, Pricing
from gateway.runs.usage import MAX_TOKENS, TokenUsage

MOST_OUTPUT = 128_000  # of a call that sets no limit
ADDED_INPUT = 1_000  # what a provider adds to a prompt, such as its instructions for tools
TOKENS_OF_IMAGE_IN, TOKENS_OF_IMAGE_OUT = 5_000, 8_000
SEARCHES = 20  # of a call that has server tools
AUDIO_BYTES_PER_SECOND = 2_000
AUDIO_TOKENS_PER_SECOND = 32
SPEECH_TOKENS_PER_CHARACTER = 2
OUTPUT_TOKENS_PER_SECOND = 500  # of a standard tier; a dearer one is taken to be as much faster
SECONDS_TO_STOP = 4  # for a provider to notice that the client has left


class Bound(NamedTuple):
    usage: TokenUsage
    cost: Cost


def bound_of(plan: Plan, work: Work, pricing: Pricing) -> Bound:
    if plan.batch:
        bounds = [(bound_of(each, "text", pricing), count) for each, count in plan.batch]
        usage = TokenUsage(
            model=plan.models[0],
            input_tokens=sum(bound.usage.input_tokens * count for bound, count in bounds),
            output_tokens=sum(bound.usage.output_tokens * count for bound, count in bounds),
            tier="batch",
        )
        amount = round(sum(bound.cost.amount * count for bound, count in bounds), 9)
        return Bound(usage, Cost(amount, all(bound.cost.is_priced for bound, _ in bounds)))
    # Any model that the call names may run in full, one after the other.
    usages = [most_usage(plan, work, model or None, pricing) for model in plan.models or ("",)]
    costs = [dearest_cost(usage, plan, pricing) for usage in usages]
    whole = replace(
        usages[0],
        input_tokens=sum(usage.input_tokens for usage in usages),
        output_tokens=sum(usage.output_tokens for usage in usages),
    )
    amount = round(sum(cost.amount for cost in costs), 9)
    return Bound(whole, Cost(amount, all(cost.is_priced for cost in costs)))


def most_usage(plan: Plan, work: Work, model: str | None, pricing: Pricing) -> TokenUsage:
    """No text has more tokens than bytes, so its size bounds the input that a request shows."""
    usage, window = TokenUsage(model=model, tier=plan.tier), pricing.context_window(model)
    images = plan.images * TOKENS_OF_IMAGE_IN
    if work == "search":
        return replace(usage, web_searches=1)
    if work == "embedding":
        return replace(usage, input_tokens=plan.size + images + window * plan.hidden_input)
    if work == "speech":
        spoken = plan.size * SPEECH_TOKENS_PER_CHARACTER
        return replace(usage, input_tokens=plan.size, output_tokens=spoken, characters=plan.size)
    if work == "transcription":
        seconds = plan.size // AUDIO_BYTES_PER_SECOND + 1
        heard = seconds * AUDIO_TOKENS_PER_SECOND
        return replace(
            usage,
            input_tokens=heard,
            input_audio_tokens=heard,
            output_tokens=heard // 4,
            audio_seconds=seconds,
        )
    if work == "image":
        drawn, read = plan.copies * TOKENS_OF_IMAGE_OUT, min(plan.size, TOKENS_OF_IMAGE_OUT) + images
        return replace(
            usage, input_tokens=read, output_tokens=drawn, output_image_tokens=drawn, images=plan.copies
        )
    read = min(plan.size + images + ADDED_INPUT, 2 * window)
    if plan.hidden_input or plan.server_tools:
        read = max(read, window)
    written = min(plan.output_limit or min(MOST_OUTPUT, window), max(window, DEFAULT_CONTEXT_WINDOW))
    return replace(
        usage,
        input_tokens=read,
        output_tokens=min(written * plan.copies, MAX_TOKENS),
        web_searches=SEARCHES * plan.server_tools,
    )


def most_written_in(seconds: float, plan: Plan, tier: str | None) -> int:
    """Bounds the output, hidden reasoning included, of a provider that stops when its stream is closed."""
    pace = OUTPUT_TOKENS_PER_SECOND * TIER_FACTORS.get(tier or "", 1)
    return int((seconds + SECONDS_TO_STOP) * pace * plan.copies)


def dearest_cost(usage: TokenUsage, plan: Plan, pricing: Pricing) -> Cost:
    """Gives the cost if every token turns out to be of the dearest kind that the request allows."""
    read, written = usage.input_tokens, usage.output_tokens
    kinds = [usage, replace(usage, cache_write_tokens=read, cache_write_1h_tokens=read * plan.caches)]
    if plan.has_audio:
        kinds.append(replace(usage, input_audio_tokens=read, output_audio_tokens=written))
    kinds.append(replace(usage, output_image_tokens=min(written, plan.copies * 4 * TOKENS_OF_IMAGE_OUT)))
    return max(map(pricing.cost, kinds))
