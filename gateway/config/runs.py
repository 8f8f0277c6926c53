"""What model calls cost, and how much a run or an agent may spend."""

from typing import Annotated, Literal

from msgspec import Meta, field

from gateway.config.values import Duration, Section

Money = Annotated[float, Meta(ge=0, le=1e9)]
Count = Annotated[int, Meta(ge=0, le=10**15)]
BudgetPeriod = Literal["run", "hour", "day", "month"]


class Price(Section, kw_only=True):
    """What a model costs. Token prices are for one million tokens.

    They are in US dollars unless you price every model yourself, and the console always writes a `$`.
    """

    input: Money
    """The price of input tokens."""
    output: Money = 0
    """The price of output tokens."""
    cache_read: Money | None = None
    """The price of tokens that are read from the cache. Without it, they cost the same as `input`."""
    cache_write: Money | None = None
    """The price of tokens that are written to the cache. Without it, they cost the same as `input`."""
    cache_write_1h: Money | None = None
    """The price of tokens that are cached for an hour or more. If only `cache_write` is set, it is the higher
    of that and twice `input`.
    """
    web_search: Money | None = None
    """The price of a thousand searches, which is 10 if you set none."""
    image: Money | None = None
    """The price of one image that is not counted in tokens, which is 0.25 if you set none."""
    audio_hour: Money | None = None
    """The price of an hour of audio that is not counted in tokens, which is 0.36 if you set none."""
    tiers: dict[str, Money] = field(default_factory=dict)
    """Factors on the token prices, by service tier. Those that you leave out are 2 for `priority` and `fast`,
    6 for `ultrafast`, and otherwise 1.
    """


class BudgetAmounts(Section, kw_only=True):
    RESTRICTING = ("requests", "tokens", "cost")

    requests: Count | None = None
    """The most requests that are sent. The count is exact under any concurrency."""
    tokens: Count | None = None
    """The most tokens that model calls use."""
    cost: Money | None = None
    """The most that model calls and searches cost, in US dollars."""

    def __post_init__(self) -> None:
        if self.requests is None and self.tokens is None and self.cost is None:
            raise ValueError("a budget needs at least one of `requests`, `tokens` and `cost`")


class Budget(BudgetAmounts, kw_only=True):
    """A limit on what an agent spends.

    Every budget that matches holds, and so does a run's own. Once one is used up, requests get
    `LIMIT_EXCEEDED`. A new budget counts what its period has already used.

    Under a budget on tokens or cost, each model call first reserves the most that it can use, so spending
    ends at most one call past the limit. A call reserves a token for each byte of its input, and its
    `max_tokens` or else 128,000 tokens of output. A file, a stored conversation or a tool that the provider
    runs counts as the model's whole context window. A call whose usage never arrives is charged an estimate,
    which is often far too high. To keep both small, set a `max_tokens` that fits the work, and
    `stream_options: {"include_usage": true}` on OpenAI's chat streams.

    Such a budget refuses a job whose size no request shows, such as a batch from a file, fine-tuning or a
    video. About two seconds after it is used up, the agent's sockets, tunnels and replies are cut, but a
    model call that is under way may finish.
    """

    agent: str = "*"
    """An agent's name, or a glob. Each agent that matches has this budget to itself."""
    per: BudgetPeriod = "run"
    """One run, or a calendar hour, day or month in UTC. An agent that holds its own token can open new runs,
    or work outside any, so give it a budget for a period too.
    """


class RunSettings(Section, kw_only=True):
    """A run groups the requests of one piece of an agent's work.

    `gateway run` opens one for its command, and an orchestrator can open one with `gateway runs start` or
    through the API. A long-lived agent can instead send a name of its choice in the header `X-Gateway-Run`.
    When a run ends, its token stops working and whatever it has open is cut. An agent can have 5,000 runs
    open.

    ```yaml
    runs:
      budgets: [{per: run, requests: 500, cost: 5}, {per: day, tokens: 20000000}]
      prices:
        "llama*": {input: 0}
    ```

    The gateway reads the usage of model calls in the formats of OpenAI, Anthropic, Gemini, Bedrock and
    Cohere, and estimates that of speech and search APIs. It prices a call by `prices`, or else by the cost
    that the reply states, or else by the [genai-prices](https://github.com/pydantic/genai-prices) data that
    ships with it. A model with no price costs nothing, but under a budget on cost it is taken to cost 15 for
    a million tokens in and 75 out.
    """

    RESTRICTING = ("budgets",)

    prices: dict[str, Price] = field(default_factory=dict)
    """Prices by a model's name or a glob. The exact name wins, and then the longest glob. `"*"` replaces all
    shipped prices, and yields only to a higher cost that the reply states. For a search API, the host stands
    for the model, as in `"api.tavily.com": {input: 0, web_search: 16}`.
    """
    budgets: tuple[Budget, ...] = ()
    """The limits on what agents spend."""
    reservation_wait: Duration = Duration(8)
    """How long a model call waits for room that other calls have reserved in a budget, up to 10m. After that
    it gets `RATE_LIMIT_EXCEEDED` with `Retry-After`, and its run goes on.
    """
    timeout: Duration = Duration(86400)
    """How long a run may last, up to 366d. A run can ask for less. One that nobody finishes in time ends as
    `timeout`.
    """
    idle_timeout: Duration = Duration(3600)
    """How long a run that `X-Gateway-Run` names may go without a request before it ends as `completed`. Using
    the name again continues that run, with a fresh budget.
    """

    def __post_init__(self) -> None:
        if not 1 <= self.timeout <= 366 * 86400:
            raise ValueError("`timeout` must lie between 1s and 366d")
        if self.idle_timeout < 1:
            raise ValueError("`idle_timeout` must be at least 1s")
        if self.reservation_wait > 600:
            raise ValueError("`reservation_wait` must be 10m at most")
