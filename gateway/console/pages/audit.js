import { go, to } from "../lib/address.js";
import { get } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { fullTime, plural } from "../lib/format.js";
import { follow } from "../lib/stream.js";
import { auditFilters } from "../widgets/audit-filters.js";
import { liveness } from "../widgets/badge.js";
import { button, linkButton } from "../widgets/button.js";
import { download } from "../widgets/copy.js";
import { formDialog } from "../widgets/dialog.js";
import { EVENT_COLUMNS } from "../widgets/events.js";
import { archivedNotice, evidenceButton } from "../widgets/evidence.js";
import { field, select } from "../widgets/fields.js";
import { without } from "../widgets/filters.js";
import { card, pageHeader } from "../widgets/frame.js";
import { ownZone, REQUEST_FILTERS, requestFilters, requestQuery } from "../widgets/request-filters.js";
import { REQUEST_COLUMNS } from "../widgets/requests.js";
import { segments } from "../widgets/segments.js";
import { empty, failure, notice } from "../widgets/states.js";
import { pagedTable, table, tableRow } from "../widgets/table.js";

const MAX_LIVE_ROWS = 300;
const ORDERING = ["limit", "sort_by", "sort_order"];
const RANGE = ["start_time", "end_time", "start_seq", "end_seq"];
const NOT_IN_A_STREAM = [
  ...["end_time", "end_seq", "period", "time_zone", "attempts", "approver", "credential", "authorization"],
  ...["host", "pod", "text", "status", "risk", "rule", "code", "method"],
];
const FORMATS = {
  csv: "CSV, for a spreadsheet",
  proof: "NDJSON with proofs, to verify offline",
  ndjson: "NDJSON, the stored lines",
  json: "JSON",
  ocsf: "OCSF, for a SIEM",
  pdf: "PDF, up to 10,000 events",
};

export default async function auditPage(page) {
  const { me, query } = page;
  const filters = without(query, ["view", "live", "cursor", "page"]);
  // An address with a filter that only events have means the events.
  const fitsRequests = Object.keys(filters).every((name) => REQUEST_FILTERS.includes(name));
  const ofRequests = fitsRequests && !query.live && query.view !== "events";
  const { marks, actions, exportQuery, body } = await (ofRequests ? requests : events)(page, filters);
  const shared = Object.fromEntries(
    Object.entries(filters).filter(([name]) => REQUEST_FILTERS.includes(name)),
  );
  const view = ofRequests ? "requests" : "events";
  return [
    pageHeader("Audit log", {
      about: `${me.can("audit:read_all") ? "All" : "Your own and your agents'"} ${view}, newest first.`,
      marks,
      actions: [
        segments("/audit", "view", ["requests", "events"], view, shared),
        actions,
        button("Export", () => exportDialog(exportQuery, ofRequests), {
          symbol: "download",
        }),
        evidenceButton(exportQuery),
      ],
    }),
    await archivedNotice(exportQuery),
    body,
  ];
}

async function requests({ refresh }, filters) {
  const exportQuery = requestQuery(filters);
  const clear = Object.keys(filters).length > 0 && linkButton("Clear the filters", to("/audit"));
  const everyAttempt = linkButton("Show each attempt", to("/audit", { ...filters, attempts: "all" }));
  const listing = await requestTable(filters, clear).catch((error) =>
    card(null, failure(error, refresh, error.code === "TOO_LARGE" ? everyAttempt : clear)),
  );
  return {
    actions: linkButton("Reports", to("/reports", filters)),
    exportQuery,
    body: [requestFilters("/audit", filters), listing],
  };
}

async function requestTable(filters, clear) {
  const query = { ...requestQuery(filters), partial: true };
  const first = await get("/audit/actions", query);
  const { total, searched_back_to: stop } = first;
  const advice = "Names must match exactly. A request that is still being held is under Approvals.";
  const nothing = empty("search", "No requests match", advice, clear);
  return [
    stop &&
      notice(
        "caution",
        `The search stopped at ${fullTime(stop)}, and older requests were not read. `,
        h("a", { href: to("/audit", { ...filters, end_time: stop }) }, "Search further back"),
      ),
    card(
      total > 0 && plural(total, filters.attempts === "all" ? "attempt" : "request"),
      await pagedTable("/audit/actions", query, REQUEST_COLUMNS, nothing, "requests", first),
    ),
  ];
}

async function events({ query, signal, refresh }, chosen) {
  const filters = chosen.period ? { time_zone: ownZone(), ...chosen } : chosen;
  const canFollow = !Object.keys(filters).some((name) => NOT_IN_A_STREAM.includes(name));
  const isLive = Boolean(query.live) && canFollow;
  const state = h("span");
  const clear = Object.keys(filters).length > 0 && linkButton("Clear the filters", to("/audit?view=events"));
  const nothing = empty(
    "search",
    "No events match",
    "Names must match exactly. Try a longer period, or fewer filters.",
    clear,
  );
  const listing = isLive
    ? liveTable(filters, state, signal)
    : pagedTable("/audit", filters, EVENT_COLUMNS, nothing, "events");
  const toggle = () => go("/audit", { view: "events", ...chosen, live: !isLive && 1 });
  return {
    marks: state,
    actions:
      canFollow &&
      button(isLive ? "Pause" : "Live tail", toggle, {
        symbol: "runs",
        name: "Live tail on or off",
      }),
    exportQuery: without(filters, ORDERING),
    body: [auditFilters(query), card(null, await listing.catch((error) => failure(error, refresh, clear)))],
  };
}

async function liveTable(filters, state, signal) {
  // With the cursor taken first, an event may come twice, but none is missed.
  const { cursor } = await get("/audit/cursor");
  const { data } = await get("/audit", without(filters, ORDERING));
  const listed = new Set(data.map(({ id }) => id));
  const element = table(EVENT_COLUMNS, data, "events");
  const body = element.querySelector("tbody");
  let arrived = [];

  function draw() {
    const rows = arrived.reverse().map((event) => tableRow(EVENT_COLUMNS, event));
    arrived = [];
    for (const row of rows) row.classList.add("fresh");
    body.prepend(...rows);
    while (body.rows.length > MAX_LIVE_ROWS) body.lastElementChild.remove();
  }

  follow(
    "/audit/stream",
    { ...without(filters, [...ORDERING, ...RANGE]), cursor },
    {
      signal,
      onState: (name) => fill(state, liveness(name)),
      onItem: (event) => {
        if (listed.has(event.id)) return;
        if (arrived.push(event) === 1) setTimeout(draw, 200);
        if (arrived.length > MAX_LIVE_ROWS) arrived.shift();
      },
    },
  );
  return [
    element,
    h(
      "footer.card-footer",
      h("small", `New events appear on top, and the newest ${MAX_LIVE_ROWS} stay. Pause to see older ones.`),
    ),
  ];
}

function exportDialog(filters, ofRequests) {
  const which = ofRequests ? "behind these requests, with their approvals" : "that match the filters";
  formDialog({
    title: "Export events",
    about: `All events ${which}, oldest first, archived ones too. The export itself is recorded.`,
    fields: field("Format", select("format", FORMATS)),
    verb: "Download",
    submit: ({ format }) =>
      download("/audit/export", {
        ...filters,
        archives: "include",
        ...(format === "proof" ? { format: "ndjson", proof: true } : { format }),
      }),
  });
}
