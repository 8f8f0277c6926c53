// A held request, as it will be sent.

import { h } from "../lib/dom.js";
import { bytes } from "../lib/format.js";
import { hasUnseen } from "../lib/text.js";
import { isBranch, tree } from "./tree.js";

export function requestPreview(request) {
  const { method, url, query, headers, other_headers, operations, body, body_format, body_size } = request;
  const [, origin, rest] = url.match(/^([a-z]+:\/\/[^/]*)?(.*)$/s);
  const part = (title, content) => h("section.request-part", h("h3", title), content);
  const named = Array.isArray(operations)
    ? operations.filter((each) => typeof each === "string" || each?.name || each?.tool || each?.ref)
    : operations;
  return h(
    "div.request",
    h("p.request-line", h("strong.method", method), h("span.url", h("span.muted", origin), breakable(rest))),
    isBranch(named) && part("Operations", tree(named)),
    isBranch(query) && part("Query", tree(query)),
    body_format !== "none" &&
      part(
        ["Body ", h("small", bytes(body_size))],
        body_format === "unreadable" ? h("p.muted", "It cannot be shown.") : tree(body),
      ),
    isBranch(headers) && part("Headers", h("div.quiet", tree(headers))),
    isBranch(other_headers) &&
      part("Other headers, which may differ when it is sent", inline(other_headers)),
  );
}

/** Clients send many such headers and few matter, so they share lines. */
function inline(headers) {
  const entries = Object.entries(headers);
  return h(
    "div.other-headers",
    entries.map(([name, value]) => h("code", `${name}: ${[value].flat().join(", ")}`)),
  );
}

/** A long path wraps at its slashes. */
function breakable(path) {
  return path.split(/(?=\/)/).map((segment) => [h("wbr"), segment]);
}

export function holdsUnseen(value) {
  if (typeof value === "string") return hasUnseen(value.replaceAll("\r\n", "\n"));
  return (
    isBranch(value) && Object.entries(value).some(([name, inner]) => hasUnseen(name) || holdsUnseen(inner))
  );
}
