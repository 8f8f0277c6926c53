import { h } from "../lib/dom.js";
import { sentence } from "../lib/format.js";

const TONES = {
  good: ["active", "allow", "authorized", "called", "completed", "granted", "ok", "success", "used"],
  caution: ["high", "paused", "pending", "proposed", "require_approval", "suspended", "timeout", "warning"],
  bad: [
    "critical",
    "denied",
    "deny",
    "failed",
    "failing",
    "failure",
    "limit_exceeded",
    "policy_denied",
    "stopped",
    "was_denied",
  ],
  accent: ["medium", "running"],
};
const WORDS = {
  granted: "Approved",
  ok: "Healthy",
  pending: "Waiting",
  proposed: "Not sent",
  require_approval: "Needs approval",
  used: "Approved, sent",
  was_denied: "Denied",
};

export function badge(label, tone = "neutral") {
  return h(`span.badge.${tone}`, label);
}

export function statusWord(value) {
  return Object.hasOwn(WORDS, value) ? WORDS[value] : sentence(value);
}

/** A status as the API spells it, in its colour. */
export function status(value, label = statusWord(value)) {
  return badge(
    label,
    Object.keys(TONES).find((tone) => TONES[tone].includes(value)),
  );
}

export function httpStatus(code) {
  return badge(code, code < 400 ? "good" : "bad");
}

export function tags(names) {
  return names?.length
    ? h(
        "span.tags",
        names.map((name) => h("code.tag", name)),
      )
    : null;
}

/** The state of a stream. */
export function liveness(state) {
  return h(
    `span.liveness.${state === "live" ? "good" : "caution"}`,
    state === "live" ? "Live" : `${sentence(state)}…`,
  );
}
