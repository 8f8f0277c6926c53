"""Paths that are written for a router, as a regular expression, or as a client would call them."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from urllib.parse import unquote

from gateway.config.services import Service
from gateway.policy.lint.issue import Issue, quoted
from gateway.policy.lint.name_patterns import check_punctuation, check_typography
from gateway.policy.paths import pattern_segments
from gateway.policy.rules import METHODS

# Other routers' placeholders. `/x:cancel` (Google) and `/$batch` (OData) are real paths, and not among them.
_PLACEHOLDER = re.compile(
    r"""(?<=[/.-]):(?P<express>[A-Za-z_]\w*)(?:\([^)]*\))?[*+]?
    | <(?:\w+:)?(?P<flask>[\w-]+)>
    | [$\#]\{(?P<template>[\w-]+)\}
    | (?<=/)\$(?P<shell>[A-Z][A-Z_]*|\d|(?:\w+_)?id|\w+Id)(?=/|$)
    | (?<=/)\[\[?(?:\.\.\.)?(?P<bracketed>[A-Za-z_]{2,})\]\]?(?=/|$)
    | (?<=/)\((?P<parenthesised>[A-Za-z_]\w*)\)(?=/|$)
    | (?<=/)\*(?P<splat>(?:file)?path|rest|splat|wildcard)$
    | (?<=/)(?:\.\.\.|\u2026|%[sd]?)(?=/|$)""",
    re.VERBOSE,
)
_REGEX = re.compile(r"\\|\.\+|\]\+|\[\^|\$$|\||\(\.\*\)|\(\[|\^|\]\{\d+\}")
_DOT_STAR = re.compile(r"(?<=[/_-])\.\*")
_BARE_STAR = re.compile(r"(?<![.*])\*")
_SEVERAL = re.compile(r"\s*[,;|]\s*(?=/)|(?<=\S)\s+(?=/\S)")
_STRAY_SPACE = re.compile(r"\s+(?=/|$)|(?<=/)\s+|[\u200b-\u200f\u2060\ufeff]")
_METHOD_AFTER = re.compile(rf"\s\(?(?:{'|'.join(METHODS)})\)?$")
_URL_START = re.compile(r"[/*]?[a-z*]*://[^/]+|//[\w-]+(?:\.[\w-]+)+(?::\d+)?(?=/|$)")
# Names of services that are just as often the first segment of a real path.
_USUAL_FIRST_SEGMENTS = re.compile(r"api|apis|rest|graphql|mcp|git|admin|auth|v\d+")


def check_style(path: str) -> Issue | None:
    """Finds a path in a notation that rules do not have, which therefore matches only itself."""
    shown = quoted(path)
    if len(parts := _SEVERAL.split(path)) > 1:
        return Issue(f"{shown} is one path", f"Write several as a list, like {quoted(parts)}.")
    if _STRAY_SPACE.search(path):
        return Issue(f"{shown} has a stray space", f"Write {quoted(_STRAY_SPACE.sub('', path))}.")
    if found := _METHOD_AFTER.search(path):
        fix = f"Write {quoted(path[: found.start()])}; a method goes under `method`."
        return Issue(f"{shown} ends in a method", fix)
    if url := _URL_START.match(path):
        return _with_host(path, path[url.end() :])
    if found := _PLACEHOLDER.search(path):
        meant = _PLACEHOLDER.sub(_as_glob, path)
        return Issue(f"{quoted(found[0])} in {shown} is no placeholder", f"Write {quoted(meant)}.")
    if "#" in path:
        return Issue(
            f"{shown} has a fragment, which is never sent", f"Write {quoted(path.partition('#')[0])}."
        )
    if _REGEX.search(path):
        fix = "Write `{id}` for one segment, a final `*` for the rest, and choices as a list."
        return Issue(f"{shown} is read as a glob, not as a regular expression", fix)
    # `/.*` and `/**/.*` are about dot-files: whoever writes a bare `*` knows that this is a glob.
    if _DOT_STAR.search(path) and path != "/.*" and not _BARE_STAR.search(path):
        fix = f"Write {quoted(path.replace('.*', '*'))}, or `[.]*` if you mean names that start with a dot."
        return Issue(f"`.*` in {shown} matches only what starts with a dot", fix)
    if found := re.search(r"/\*\*(?=[^/*])", path):
        meant = f"{path[: found.end()]}/*{path[found.end() :]}"
        return Issue(f"`**` in {shown} stays within one segment", f"Write {quoted(meant)}.")
    return check_punctuation(path) or check_typography(path)


def _as_glob(placeholder: re.Match[str]) -> str:
    if re.search(r"[*+%]$|^\*|^<path:|\.\.\.|\u2026", placeholder[0]):  # it stands for several segments
        return "**"
    return f"{{{placeholder[placeholder.lastindex] if placeholder.lastindex else 'id'}}}"


def check_start(path: str, services: Mapping[str, Service]) -> Issue | None:
    """Finds a path that starts with the host, or with the name that the gateway's base URL has in front."""
    first, _, rest = path.removeprefix("/").partition("/")
    first = first.lower()
    if re.fullmatch(r"[\w*-]+(?:\.[\w-]+)+(?::\d+)?", first) and rest:
        hosts = (service.url.origin.host for service in services.values())
        if any(fnmatchcase(host, first.partition(":")[0]) for host in hosts):
            return _with_host(path, f"/{rest}")
    for name, service in services.items():
        base = unquote(service.url.path)
        if first != name.lower() or not rest or _is_real_start(first, services):
            continue
        if base or not _USUAL_FIRST_SEGMENTS.fullmatch(first):
            cause = f"{quoted(path)} starts with the service's name, which upstream's path does not have"
            return Issue(cause, f"Write {quoted(f'{base}/{rest}')}.")
    return None


def _is_real_start(segment: str, services: Mapping[str, Service]) -> bool:
    """Whether a URL's path starts so, or may: Google's APIs repeat their names, as in /drive/v3."""
    for service in services.values():
        labels = service.url.origin.host.split(".")
        if f"{service.url.path.lower()}/".startswith(f"/{segment}/"):
            return True
        if not service.url.path and labels[-2:] == ["googleapis", "com"] and labels[0] in (segment, "www"):
            return True
    return False


def _with_host(path: str, rest: str) -> Issue:
    return Issue(
        f"{quoted(path)} starts with a host", f"Write {quoted(rest or '/')}; a host goes under `host`."
    )


def check_base(pattern: str, services: Mapping[str, Service]) -> Issue | None:
    """Finds a pattern that no path under the services' URLs can match."""
    if any(_may_reach(pattern.lower(), service, lower=True) for service in services.values()):
        return None
    bases = sorted({service.url.path for service in services.values()})
    cause = f"`path` leaves out {' or '.join(bases)}, the path of the service's url"
    return Issue(cause, f"Write {quoted(bases[0] + pattern)}.")


def check_case(pattern: str, services: Mapping[str, Service]) -> Issue | None:
    """Finds a pattern that has the path of the service's URL in another letter case."""
    if any(_may_reach(pattern, service, lower=False) for service in services.values()):
        return None
    cause = f"{quoted(pattern)} has other letter case than the service's url, so the default still applies"
    return Issue(cause, f"Start it with {quoted(min(service.url.path for service in services.values()))}.")


def _may_reach(pattern: str, service: Service, *, lower: bool) -> bool:
    """Whether the pattern fits a path under the service's URL. Its other hosts take any path."""
    if service.hosts:
        return True
    globs, base = pattern_segments(pattern), unquote(service.url.path)
    for position, segment in enumerate((base.lower() if lower else base).split("/")[1:]):
        if position == len(globs) or not fnmatchcase(segment, globs[position]):
            return False
        if globs[position] == "**":
            break
    return True
