"""The headers that the gateway takes out of a request before it is judged."""

HOP_BY_HOP = frozenset(
    {
        "connection",
        "keep-alive",
        "proxy-authenticate",
        "proxy-authorization",
        "proxy-connection",
        "te",
        "trailer",
        "transfer-encoding",
        "upgrade",
    }
)
# A proxy in front of a server says with these where a request was meant to go, and the server believes it.
REROUTING = frozenset(
    {
        "forwarded",
        "iis-wasurlrewritten",
        "path-info",
        "proxy",
        "request-uri",
        "script-name",
        "unencoded-url",
        "x-envoy-original-path",
        "x-forwarded-context",
        "x-forwarded-host",
        "x-forwarded-method",
        "x-forwarded-path",
        "x-forwarded-port",
        "x-forwarded-prefix",
        "x-forwarded-proto",
        "x-forwarded-protocol",
        "x-forwarded-scheme",
        "x-forwarded-server",
        "x-forwarded-ssl",
        "x-forwarded-uri",
        "x-forwarded-url",
        "x-host",
        "x-http-destinationurl",
        "x-http-host-override",
        "x-middleware-subrequest",
        "x-original-host",
        "x-original-method",
        "x-original-path",
        "x-original-uri",
        "x-original-url",
        "x-override-url",
        "x-replaced-path",
        "x-rewrite-uri",
        "x-rewrite-url",
        "x-script-name",
    }
)
