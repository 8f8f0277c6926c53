// The filters on requests, which the audit log and the reports share. They are the API's own parameters.

import { go, to } from "../lib/address.js";
import { now } from "../lib/clock.js";
import { h } from "../lib/dom.js";
import { button } from "./button.js";
import { field, input, select, valuesOf } from "./fields.js";
import { chips, moreFilters, TIMES, without } from "./filters.js";
import { icon } from "./icon.js";

const PERIODS = {
  today: "Today",
  yesterday: "Yesterday",
  "1h": "Last hour",
  "24h": "Last 24 hours",
  "7d": "Last 7 days",
  "30d": "Last 30 days",
  "90d": "Last 90 days",
  "this week": "This week",
  "last week": "Last week",
  "this month": "This month",
  "last month": "Last month",
  "this quarter": "This quarter",
  "last quarter": "Last quarter",
};
const AUTHORIZATIONS = {
  "": "Any",
  authorized: "Allowed or approved",
  denied: "Denied",
  pending: "Waiting",
  expired: "Expired",
  revoked: "Revoked",
  cancelled: "Cancelled",
};
const IN_THE_BAR = {
  text: "Text",
  agent_id: "Agent",
  credential: "Credential",
  approver: "Approver",
  host: "Host",
  authorization: "Authorization",
  period: "Period",
};
const OTHERS = {
  service: "Service",
  rule: "Rule",
  method: "Method",
  risk: "Risk",
  code: "Refusal code",
  run_id: "Run",
  owner_id: "Owner",
  tenant_id: "Tenant",
  trace_id: "Trace",
  ip_address: "Address",
  pod: "Pod",
  attempts: "Retries",
};
const LABELS = {
  ...IN_THE_BAR,
  ...TIMES,
  ...OTHERS,
  status: "Verdict",
  time_zone: "Time zone",
};
const CHOICES = {
  risk: ["", "low", "medium", "high", "critical"],
  attempts: { "": "Count a request once", all: "Count each attempt" },
};

export const REQUEST_FILTERS = Object.keys(LABELS);

/** The API's parameters for the filters in an address. */
export function requestQuery(filters) {
  return { attempts: "last", time_zone: ownZone(), ...filters };
}

export function ownZone() {
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  return timeZone && timeZone !== "Etc/Unknown" ? timeZone : "UTC";
}

/** `kept` stays in the address whatever is filtered. `unset` names the period that holds if none is chosen. */
export function requestFilters(page, filters, { kept = {}, unset = "Any time" } = {}) {
  const typed = () => ({
    ...without(filters, Object.keys(IN_THE_BAR)),
    ...valuesOf(form),
  });
  const show = (chosen) => go(page, { ...kept, ...chosen });
  const showMore = (left, chosen) => show({ ...without(left, chosen.start_time ? ["period"] : []), ...chosen });
  const box = (name, placeholder = "Any") =>
    field(LABELS[name], input(name, { value: filters[name], placeholder }));
  const hasTimes = filters.start_time || filters.end_time;
  const periods = {
    "": hasTimes ? "Chosen times" : unset,
    ...PERIODS,
    ...earlierQuarters(),
  };
  const form = h(
    "form.filters",
    {
      role: "search",
      onsubmit: (event) => {
        event.preventDefault();
        show(typed());
      },
    },
    box("text", "Words or a path"),
    ["agent_id", "credential", "approver", "host"].map((name) => box(name)),
    field(
      LABELS.authorization,
      select("authorization", AUTHORIZATIONS, filters.authorization, {
        onchange: () => show(typed()),
      }),
    ),
    field(
      LABELS.period,
      select("period", periods, filters.period, {
        onchange: () => show(without(typed(), Object.keys(TIMES))),
      }),
    ),
    h(
      "div.row",
      h("button.button", icon("search"), "Filter"),
      button("More", () => moreFilters(typed(), OTHERS, CHOICES, showMore)),
    ),
  );
  const zone = filters.time_zone ?? ownZone();
  const where = zone === ownZone() ? "Times and days" : `Times are in ${ownZone()}, and days`;
  return h(
    "div.stack",
    form,
    chips(filters, LABELS, (left) => to(page, { ...kept, ...left })),
    h("small", `${where} are in ${zone}.`),
  );
}

function earlierQuarters() {
  const today = new Date(now());
  const present = today.getFullYear() * 4 + Math.floor(today.getMonth() / 3);
  const named = (index) => [Math.floor(index / 4), (index % 4) + 1];
  const quarters = [2, 3, 4, 5].map((back) => named(present - back));
  return Object.fromEntries(quarters.map(([year, number]) => [`${year}-Q${number}`, `Q${number} ${year}`]));
}
