"""What the gateway knows of model APIs, as data: their paths, request options and usage objects.

The sources are the types of the `openai` and `anthropic` SDKs, botocore's `bedrock-runtime` model,
OpenRouter's usage accounting page, and the extractors of genai-prices for Gemini, Cohere and Perplexity. For
speech, predictions and searches, they are the sources that the catalogue's entries name.
"""

import re
from typing import Literal, NamedTuple

# `job` starts work whose size no request shows. `retrieval` fetches the result of an earlier call.
Work = Literal["text", "embedding", "image", "speech", "transcription", "batch", "job", "retrieval", "search"]


class Endpoint(NamedTuple):
    """Names of request options are in lower case and without underscores, as `plans` compares them."""

    suffix: str
    work: Work
    output_limits: tuple[str, ...] = ()  # the options that bound a reply's tokens
    signs: tuple[str, ...] = ()  # if other APIs have such a path: the options that only a model call has
    within: str = ""  # text that the path must also hold
    required: str = ""  # an option that a model call has beside one of the signs


_CHAT_LIMITS = ("maxtokens", "maxcompletiontokens")
_GEMINI_LIMITS = ("generationconfig.maxoutputtokens",)
_CONVERSE_LIMITS = ("inferenceconfig.maxtokens",)
_INVOKE_LIMITS = ("maxtokens", "maxgenlen", "textgenerationconfig.maxtokencount", *_CONVERSE_LIMITS)
_RESPONSE_SIGNS = ("model", "prompt.id", "previousresponseid", "background")

RESPONSES = Endpoint("/responses", "text", ("maxoutputtokens",), _RESPONSE_SIGNS)
SOCKET_RESPONSE = Endpoint("", "text", ("maxoutputtokens", "response.maxoutputtokens"))
RETRIEVAL = Endpoint("", "retrieval")
SEARCH = Endpoint("", "search")
# Under a budget, JSON that is posted to any other path is a model call if it has a model and an input.
UNLISTED = Endpoint(
    "",
    "text",
    (*_CHAT_LIMITS, "maxoutputtokens"),
    signs=("messages", "prompt", "input", "inputs", "contents"),
    required="model",
)
UNBILLED_PATH = re.compile(r"(?:count[-_]?tokens|input_tokens|tokenize|moderations)/?$", re.I)

# The first that matches applies.
ENDPOINTS = (
    # OpenAI, and the servers that imitate it
    Endpoint("/chat/completions", "text", _CHAT_LIMITS),
    Endpoint("/completions", "text", ("maxtokens",), ("model", "prompt")),
    RESPONSES,
    Endpoint("/responses/compact", "text"),
    Endpoint("/embeddings", "embedding", signs=("model", "input")),
    Endpoint("/images/generations", "image"),
    Endpoint("/images/edits", "image"),
    Endpoint("/images/variations", "image"),
    Endpoint("/audio/speech", "speech"),
    Endpoint("/audio/transcriptions", "transcription"),
    Endpoint("/audio/translations", "transcription"),
    # Anthropic, also on Vertex AI
    Endpoint("/messages", "text", ("maxtokens",), ("model", "maxtokens")),
    Endpoint("/messages/batches", "batch", ("maxtokens",), ("requests",)),
    Endpoint("/count-tokens:rawpredict", "retrieval"),
    Endpoint(":rawpredict", "text", ("maxtokens",)),
    Endpoint(":streamrawpredict", "text", ("maxtokens",)),
    # Gemini
    Endpoint(":generatecontent", "text", _GEMINI_LIMITS),
    Endpoint(":streamgeneratecontent", "text", _GEMINI_LIMITS),
    Endpoint("/interactions", "text", _GEMINI_LIMITS, ("model", "agent")),
    Endpoint(":embedcontent", "embedding"),
    Endpoint(":batchembedcontents", "embedding"),
    Endpoint("/cachedcontents", "embedding"),
    Endpoint(":predict", "image", within="/models/imagen"),
    Endpoint(":predict", "embedding", within="embedding"),
    # Bedrock
    Endpoint("/converse", "text", _CONVERSE_LIMITS, within="/model/"),
    Endpoint("/converse-stream", "text", _CONVERSE_LIMITS, within="/model/"),
    Endpoint("/invoke", "text", _INVOKE_LIMITS, within="/model/"),
    Endpoint("/invoke-with-response-stream", "text", _INVOKE_LIMITS, within="/model/"),
    # Cohere
    Endpoint("/v2/chat", "text", ("maxtokens",), ("model",)),
    Endpoint("/embed", "embedding", signs=("model",)),
    Endpoint("/rerank", "embedding", signs=("documents",)),
    # Deepgram and ElevenLabs
    Endpoint("/v1/listen", "transcription"),
    Endpoint("/v1/speak", "speech"),
    Endpoint("/v2/speak", "speech"),
    Endpoint("/v1/speech-to-text", "transcription"),
    Endpoint("", "speech", within="/v1/text-to-speech/"),
    # Jobs
    Endpoint("/predictions", "job", signs=("input", "version"), within="/v1/"),
    Endpoint("/v2/transcript", "job", signs=("audiourl",)),
    Endpoint("/batches", "job", signs=("inputfileid",)),
    Endpoint("/batch/jobs", "job", signs=("inputfiles", "model")),
    Endpoint("/fine_tuning/jobs", "job"),
    Endpoint("/runs", "job", signs=("assistantid",), within="/v1/threads/"),
    Endpoint("/runs", "job", signs=("assistantid",), within="/openai/threads/"),
    Endpoint("/runs", "job", signs=("datasource",), within="/evals/"),
    Endpoint("/videos", "job", signs=("prompt",)),
    Endpoint("/videos/edits", "job", signs=("prompt",)),
    Endpoint("/videos/extensions", "job", signs=("prompt",)),
    Endpoint("/remix", "job", signs=("prompt",), within="/videos/"),
    Endpoint("/realtime/calls", "job"),
    Endpoint("/v1/realtime", "job"),  # packs allow this POST for a socket's sake; over HTTP it has no meter
    Endpoint("/openai/realtime", "job"),
    Endpoint(":batchgeneratecontent", "job"),
    Endpoint(":asyncbatchembedcontent", "job"),
    Endpoint(":predictlongrunning", "job"),
    Endpoint("/batchpredictionjobs", "job"),
    Endpoint("/async-invoke", "job", signs=("modelid",)),
    Endpoint("/model-invocation-job", "job"),
)

# Other APIs have the same paths, so a paid search is known by its host. Each has the methods that are billed.
SEARCH_HOSTS = {
    **dict.fromkeys(("api.search.brave.com", "serpapi.com"), ("GET", "HEAD", "POST")),
    **dict.fromkeys(("api.exa.ai", "api.firecrawl.dev", "api.linkup.so", "api.parallel.ai"), ("POST",)),
    **dict.fromkeys(("api.perplexity.ai", "api.tavily.com", "api.browserbase.com"), ("POST",)),
}
SEARCH_PATH = re.compile(r"search|extract|contents|findsimilar|answer|fetch|scrape|^/+res/", re.I)

# A model that the path names is the one that runs, whatever the body says.
MODEL_IN_PATH = re.compile(
    r"/models/([^/:]{1,128}):\w+$|/deployments/([^/]{1,128})/|/model/(?:[^/]*/)?([^/]{1,128})/[\w-]+$", re.I
)
RETRIEVAL_PATH = re.compile(r"/(?:responses|interactions)/([\w-]{1,256})(?:/cancel)?/?$")

# Request options
COPIES = ("n", "bestof", "generationconfig.candidatecount", "parameters.samplecount", "framecount")
MOST_IMAGES = 10  # that one call makes
LIMIT_SPELLINGS = frozenset(
    {"max_tokens", "max_completion_tokens", "max_output_tokens", "max_gen_len"}
    | {"maxOutputTokens", "maxTokens", "maxTokenCount"}
)
OPTION_GROUPS = (
    "generationconfig",
    "inferenceconfig",
    "textgenerationconfig",
    "parameters",
    "prompt",
    "response",
    "servicetier",
    "toolconfig",
)
TIER_OPTIONS = ("speed", "servicetier", "servicetier.type")
TIER_HEADER = "x-amzn-bedrock-service-tier"
# These can leave counts out of a reply.
FIELD_MASK_HEADER, FIELD_MASK_PARAMETER = "x-goog-fieldmask", "fields="
OTHER_MODELS = ("models", "fallbacks", "tools")  # lists whose entries may name a further model
STORED_INPUT = (
    "previousresponseid",
    "previousinteractionid",
    "conversation",
    "prompt.id",
    "cachedcontent",
    "promptvariables",
    "thread",
)
SERVER_TOOL_OPTIONS = ("mcpservers", "websearchoptions", "searchparameters", "plugins", "container", "agent")
BEDROCK_TOOLS, BEDROCK_SERVER_TOOL = "toolconfig.tools", "systemTool"
SEARCHING_MODELS = re.compile(r"search|sonar|:online|compound")
# The client runs these tools. Any other kind runs at the provider, which feeds its results to the model.
CLIENT_TOOLS = re.compile(
    r"(?:function|custom|namespace|localshell|applypatch|bash|texteditor|computer|memory)"
)
# Inside messages: keys and `type` values that bring in more tokens than their bytes.
FILE_KEYS = frozenset({"fileid", "fileurl", "filedata", "fileuri", "s3location", "videourl", "audiourl"})
FILE_TYPES = frozenset({"document", "file", "input_file", "item_reference", "container_upload"})
IMAGE_TYPES = frozenset({"image", "image_url", "input_image", "computer_screenshot"})
MEDIA_KEYS = frozenset({"inlinedata", "image", "document", "video"})  # each holds an object
# These write no hidden reasoning, so a whole stream shows all that was generated.
MODELS_WITHOUT_REASONING = re.compile(r"(?:openai/|ft:)?(?:gpt-3\.5|gpt-4|chatgpt-4o)")
# These stop writing when a stream's connection closes, by OpenRouter's page on streaming. Others go on.
HOSTS_THAT_STOP = re.compile(r"api\.anthropic\.com|(?:\w+\.)?api\.openai\.com|[\w-]+\.openai\.azure\.com")
UNPACED_OPTIONS = ("background", "prediction")  # with these, a stream's duration does not bound its output

# Replies
TIER_FACTORS = {"priority": 2.0, "fast": 2.0, "ultrafast": 6.0}  # where no price is listed for the tier
TIER_ALIASES = {"on_demand_priority": "priority", "on_demand_flex": "flex"}
UNFINISHED = ("queued", "in_progress")
BILLED_OUTPUT_ITEMS = {
    "web_search_call": "web_searches",
    "file_search_call": "file_searches",
    "image_generation_call": "images",
}
COUNT_HEADERS = {
    "x-amzn-bedrock-input-token-count": "inputTokenCount",
    "x-amzn-bedrock-output-token-count": "outputTokenCount",
    "x-amzn-bedrock-cache-read-input-token-count": "cacheReadInputTokenCount",
    "x-amzn-bedrock-cache-write-input-token-count": "cacheWriteInputTokenCount",
}
# Of `usage.iterations`, the top-level counts cover these kinds at most.
MAIN_ITERATIONS = ("message", "fallback_message")
# A list of details is read as a map, by the first of each pair of keys.
DETAIL_LISTS = (("modality", "tokenCount"), ("ttl", "inputTokens"))

# For each format, the counts that add up to each field of `TokenUsage`. The first that fits applies.
COUNTS: tuple[dict[str, tuple[str, ...]], ...] = (
    {  # OpenAI's chat completions and embeddings
        "input_tokens": ("prompt_tokens",),
        "output_tokens": ("completion_tokens",),
        "cache_read_tokens": ("prompt_tokens_details.cached_tokens",),
        "cache_write_tokens": ("prompt_tokens_details.cache_write_tokens",),
        "input_audio_tokens": ("prompt_tokens_details.audio_tokens",),
        "output_audio_tokens": ("completion_tokens_details.audio_tokens",),
        "output_image_tokens": ("completion_tokens_details.image_tokens",),
        "web_searches": ("server_tool_use.web_search_requests", "num_search_queries"),
    },
    {  # OpenAI's other APIs, and Anthropic, which counts cached tokens beside the input
        "input_tokens": ("input_tokens", "cache_read_input_tokens", "cache_creation_input_tokens"),
        "output_tokens": ("output_tokens",),
        "cache_read_tokens": (
            "cache_read_input_tokens",
            "input_tokens_details.cached_tokens",
            "input_token_details.cached_tokens",
        ),
        "cache_write_tokens": ("cache_creation_input_tokens", "input_tokens_details.cache_write_tokens"),
        "cache_write_1h_tokens": (
            "cache_creation.ephemeral_1h_input_tokens",
            "input_tokens_details.cache_write_tokens_details.ttl_12h_tokens",
        ),
        "cache_read_audio_tokens": ("input_token_details.cached_tokens_details.audio_tokens",),
        "input_audio_tokens": ("input_token_details.audio_tokens",),
        "input_image_tokens": ("input_tokens_details.image_tokens", "input_token_details.image_tokens"),
        "output_audio_tokens": ("output_token_details.audio_tokens",),
        "output_image_tokens": ("output_tokens_details.image_tokens",),
        "web_searches": ("server_tool_use.web_search_requests",),
    },
    {  # Gemini
        "input_tokens": ("promptTokenCount", "toolUsePromptTokenCount"),
        "output_tokens": ("candidatesTokenCount", "responseTokenCount", "thoughtsTokenCount"),
        "cache_read_tokens": ("cachedContentTokenCount",),
        "cache_read_audio_tokens": ("cacheTokensDetails.AUDIO",),
        "input_audio_tokens": ("promptTokensDetails.AUDIO",),
        "output_audio_tokens": ("candidatesTokensDetails.AUDIO",),
        "output_image_tokens": ("candidatesTokensDetails.IMAGE",),
    },
    {  # Gemini's interactions
        "input_tokens": ("total_input_tokens", "total_tool_use_tokens"),
        "output_tokens": ("total_output_tokens", "total_thought_tokens"),
        "cache_read_tokens": ("total_cached_tokens",),
    },
    {  # Bedrock's Converse
        "input_tokens": ("inputTokens", "cacheReadInputTokens", "cacheWriteInputTokens"),
        "output_tokens": ("outputTokens",),
        "cache_read_tokens": ("cacheReadInputTokens",),
        "cache_write_tokens": ("cacheWriteInputTokens",),
        "cache_write_1h_tokens": ("cacheDetails.1h",),
    },
    {  # Bedrock's headers and invocation metrics
        "input_tokens": ("inputTokenCount", "cacheReadInputTokenCount", "cacheWriteInputTokenCount"),
        "output_tokens": ("outputTokenCount",),
        "cache_read_tokens": ("cacheReadInputTokenCount",),
        "cache_write_tokens": ("cacheWriteInputTokenCount",),
    },
    {  # Cohere
        "input_tokens": ("billed_units.input_tokens",),
        "output_tokens": ("billed_units.output_tokens",),
    },
    {"input_tokens": ("total_tokens", "totalTokenCount"), "output_tokens": ()},  # a total and nothing else
)
TOTAL = "total_tokens"  # some servers leave reasoning out of the output, and count it only here
SECONDS = "seconds"
STATED_COST = ("cost", "cost.total_cost")  # OpenRouter's and Perplexity's
OWN_KEY_FLAG, OWN_KEY_COST = "is_byok", "cost_details.upstream_inference_cost"  # `cost` is then only a fee
