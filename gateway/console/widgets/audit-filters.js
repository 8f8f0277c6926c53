// The filters on the audit log's events. They are the API's own parameters, kept in the address.

import { go, to } from "../lib/address.js";
import { h } from "../lib/dom.js";
import { button } from "./button.js";
import { field, input, select, valuesOf } from "./fields.js";
import { chips, isInstant, moreFilters, TIMES, without } from "./filters.js";
import { icon } from "./icon.js";

const PERIODS = {
  "": "Any time",
  "15m": "Last 15 minutes",
  "1h": "Last hour",
  "24h": "Last 24 hours",
  "7d": "Last 7 days",
  "30d": "Last 30 days",
};
const SEVERITIES = {
  "": "Any",
  "warning,critical": "Warning or worse",
  critical: "Critical",
  info: "Info",
};
const TYPES = [
  "action.*",
  "action.authorized",
  "action.denied",
  "action.proposed",
  "action.completed",
  "approval.*",
  "credential.*",
  "security.*",
  "auth.*",
  "agent.*",
  "user.*",
  "key.*",
  "run.*",
  "policy.*",
  "config.*",
  "system.*",
];
const LABELS = {
  type: "Type",
  agent_id: "Agent",
  service: "Service",
  severity: "Severity",
  ...TIMES,
  outcome: "Outcome",
  category: "Category",
  source: "Source",
  actor_id: "Actor",
  owner_id: "Owner",
  tenant_id: "Tenant",
  run_id: "Run",
  request_id: "Request",
  action_id: "Action",
  trace_id: "Trace",
  key_id: "Key",
  resource_id: "Resource",
  ip_address: "Address",
  change_request_id: "Change request",
};
const CHOICES = {
  outcome: ["", "success", "failure"],
  category: ["", "access", "compliance", "configuration", "execution", "lifecycle", "security"],
  source: ["", "proxy", "api", "cli", "system", "reported"],
};
const IN_THE_BAR = ["type", "agent_id", "service", "severity", "start_time"];
const OTHERS = without(LABELS, [...IN_THE_BAR, ...Object.keys(TIMES)]);

export function auditFilters(query) {
  const typed = () => ({ ...without(query, IN_THE_BAR), ...valuesOf(form) });
  const show = (left, chosen) => go("/audit", { view: "events", ...left, ...chosen });
  const apply = () => show(typed());
  const periods = isInstant(query.start_time) ? { ...PERIODS, [query.start_time]: "Chosen time" } : PERIODS;
  const form = h(
    "form.filters",
    {
      role: "search",
      onsubmit: (event) => {
        event.preventDefault();
        apply();
      },
    },
    field(
      "Type",
      input("type", {
        value: query.type,
        placeholder: "action.*",
        list: "event-types",
      }),
    ),
    field("Agent", input("agent_id", { value: query.agent_id, placeholder: "Any" })),
    field("Service", input("service", { value: query.service, placeholder: "Any" })),
    field("Severity", select("severity", SEVERITIES, query.severity, { onchange: apply })),
    field("Period", select("start_time", periods, query.start_time, { onchange: apply })),
    h(
      "div.row",
      h("button.button", icon("search"), "Filter"),
      button("More", () => moreFilters(typed(), OTHERS, CHOICES, show)),
    ),
    h(
      "datalist",
      { id: "event-types" },
      TYPES.map((value) => h("option", { value })),
    ),
  );
  const address = (left) => to("/audit", { view: "events", ...left, live: query.live });
  return h("div.stack", form, chips(without(query, ["live", "view"]), LABELS, address));
}
