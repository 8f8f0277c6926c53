"""api.md: the conventions of the admin API, and every route."""

import inspect
from collections import Counter
from collections.abc import Iterator
from enum import Enum
from itertools import groupby
from typing import Any, get_args, get_origin

import msgspec

from gateway.api.framework.paging import Page, PageQuery
from gateway.api.framework.routes import MAX_BODY, Access, Method, Route
from gateway.config.values import Size
from gateway.identity.scopes import DEFAULT_USER_SCOPES, Scope
from tools.reference import api_conventions
from tools.reference.markdown import MISSING, code, codes, contents, document, either, link, sentence, table
from tools.reference.route_table import all_routes
from tools.reference.source import field_text
from tools.reference.type_words import as_yaml, class_words, default_cell, is_section, type_words

SHARED_FROM = 5  # a parameter that this many routes have in the same words is explained once
SHARED_HEADING = "Common parameters"
CALLERS = {
    Access.PUBLIC: "It needs no key.",
    Access.ANY_CALLER: "Any user or agent may call it.",
    Access.ANY_USER: "Any user may call it.",
}
# A parameter that has no description of its own is one of these, or else a filter on the field of its name.
UNDESCRIBED = {
    "`sort_by`": "The field to sort by.",
    "`sort_order`": "`desc` gives the newest or greatest first.",
    "`start_seq`": "Only records from this `seq` on.",
    "`end_seq`": "Only records up to this `seq`.",
    "`format`": "The format of the reply.",
}
COLUMNS = ("Type", "Default", "Meaning")

Row = tuple[str, ...]


def page() -> str:
    routes = sorted(
        all_routes(), key=lambda each: (each.path.split("/"), get_args(Method).index(each.method))
    )
    shared = _shared_parameters(routes)
    areas = {area: list(members) for area, members in groupby(routes, _area)}
    blocks = []
    first_with: dict[Any, Route] = {}
    for area, members in areas.items():
        summaries = ((_link(each), each.summary) for each in members)
        blocks += [f"## {area}", table(("Route", "Purpose"), summaries) if len(members) > 1 else ""]
        for route in members:
            blocks += [*_route(route, shared), _reply(route, first_with)]
    scopes = (
        (code(scope), field_text(Scope, scope.name) or MISSING, "yes" if scope in DEFAULT_USER_SCOPES else "")
        for scope in Scope
    )
    return document(
        "The admin API",
        "the routes in `gateway/api/`, and `tools/reference/api_conventions.py`",
        api_conventions.INTRODUCTION,
        f"**Routes:** {contents(areas)}",
        api_conventions.AUTHENTICATION,
        "### Scopes",
        table(("Scope", "What it allows", "A new user has it"), scopes),
        api_conventions.REQUESTS_AND_REPLIES,
        f"## {SHARED_HEADING}",
        "Many routes take these parameters in their query. Each route below says which of them it takes.",
        table(("Parameter", *COLUMNS), sorted(shared)),
        *blocks,
    )


def _area(route: Route) -> str:
    return "/" + route.path.split("/")[1]


def _title(route: Route) -> str:
    return f"{route.method} {route.path}"


def _link(route: Route) -> str:
    return link(code(_title(route)), _title(route))


def _shared_parameters(routes: list[Route]) -> list[Row]:
    """Where parameters of one name differ, it gives the most frequent."""
    counts = Counter(row for route in routes for row in _parameters(route))
    return list(
        {row[0]: row for row, count in reversed(counts.most_common()) if count >= SHARED_FROM}.values()
    )


def _route(route: Route, shared: list[Row]) -> Iterator[str]:
    yield f"### {_title(route)}"
    yield " ".join((sentence(route.summary), *_terms(route)))
    yield inspect.cleandoc(route.handler.__doc__ or "") if inspect.isroutine(route.handler) else ""
    parameters = _parameters(route)
    yield table(("Parameter", *COLUMNS), (row for row in parameters if row not in shared))
    if common := [row[0] for row in parameters if row in shared]:
        yield f"{link(SHARED_HEADING, SHARED_HEADING)}: {', '.join(common)}."
    if route.body:
        fields = ((*row, text or MISSING) for *row, text in _rows(route.body))
        yield table(("Field of the body", *COLUMNS), fields)


def _terms(route: Route) -> Iterator[str]:
    yield CALLERS[route.scope] if isinstance(route.scope, Access) else f"It needs the scope `{route.scope}`."
    if _is_paged(route):
        yield f"It takes the parameters of {link('paging', 'Paging')}."
    if route.also_at:
        yield f"It is also served at {codes(route.also_at)}, with no prefix."
    if route.max_body != MAX_BODY:
        yield f"Its body may have up to {as_yaml(Size(route.max_body))}."
    if route.oauth:
        yield "It takes a form as well as JSON."
    if not route.rate_limited:
        yield "The rate limit does not apply to it."


def _parameters(route: Route) -> list[Row]:
    """Leaves out those of paging."""
    paging = {code(name) for name in PageQuery.__struct_fields__} if _is_paged(route) else set()
    return [
        (name, kind, default, text or UNDESCRIBED.get(name, f"Only those with this {name}."))
        for name, kind, default, text in (_rows(route.query) if route.query else ())
        if name not in paging
    ]


def _is_paged(route: Route) -> bool:
    return route.query is not None and {*PageQuery.__struct_fields__} <= {*route.query.__struct_fields__}


def _rows(kind: type[msgspec.Struct]) -> Iterator[Row]:
    for field in msgspec.structs.fields(kind):
        text = field_text(kind, field.name) or _stated_meaning(field.type)
        yield (
            code(field.encode_name),
            type_words(field.type, _name),
            default_cell(field),
            text and sentence(text),
        )


def _stated_meaning(kind: Any) -> str:
    """Gives the outermost `Meta(description=...)`, which the OpenAPI description has too."""
    if isinstance(kind, msgspec.Meta):
        return kind.description or ""
    return next(filter(None, map(_stated_meaning, reversed(get_args(kind)))), "")


def _name(kind: type) -> str:
    if issubclass(kind, Enum):
        return link("scope", "Scopes") if kind is Scope else either(code(each.value) for each in kind)
    return f"object with {_field_names(kind)}" if is_section(kind) else class_words(kind)


def _field_names(kind: Any) -> str:
    return codes((get_origin(kind) or kind).__struct_encode_fields__)


def _reply(route: Route, first_with: dict[Any, Route]) -> str:
    """Lists the fields of each kind of object at the first route that gives one, and links to that later."""

    def fields(kind: Any) -> str:
        first = first_with.setdefault(kind, route)
        return _field_names(kind) if first is route else f"the fields listed at {_link(first)}"

    forms = [code(media_type) for media_type in route.produces]
    kind = get_origin(route.returns) or route.returns
    items = next(filter(is_section, get_args(route.returns)), None)
    if kind is Page and items:
        forms.append(f"a {link('page', 'Paging')} of objects with {fields(items)}")
    elif is_section(kind):
        forms.append(f"an object with {fields(route.returns)}")
    elif kind is not None:
        forms.append(f"a list of objects with {fields(items)}" if kind is list and items else "JSON")
    status = 204 if route.status == 200 and not forms else route.status
    return f"**Reply:** {status}" + (f", {either(forms)}." if forms else ".")
