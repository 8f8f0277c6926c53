import { to } from "../lib/address.js";
import { get, getAll } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { span } from "../lib/format.js";
import { status } from "../widgets/badge.js";
import { button, linkButton } from "../widgets/button.js";
import { download } from "../widgets/copy.js";
import { without } from "../widgets/filters.js";
import { card, pageHeader, twoLines } from "../widgets/frame.js";
import { icon } from "../widgets/icon.js";
import { reportPreview } from "../widgets/report-preview.js";
import { requestFilters, requestQuery } from "../widgets/request-filters.js";
import { deferred, empty } from "../widgets/states.js";
import { table } from "../widgets/table.js";
import { relative } from "../widgets/time.js";

const REPORTS = [
  [
    "agent-activity",
    "agents",
    "Agent activity",
    "What each agent did: its runs, requests, denials and cost.",
  ],
  [
    "security-incidents",
    "warning",
    "Security incidents",
    "Violations, anomalies and failed sign-ins, and what was done in response.",
  ],
  ["approvals", "approvals", "Approvals", "What was held, who decided, and how long that took."],
  [
    "capability-use",
    "rules",
    "Capability use",
    "What each agent may do, what it used, and what was granted and revoked.",
  ],
];

export default async function reportsPage({ me, query }) {
  const filters = without(query, ["report"]);
  const hasTimes = filters.start_time || filters.end_time;
  const asked = requestQuery({ period: !hasTimes && "7d", ...filters });
  const previewed = REPORTS.find(([name]) => name === query.report);
  const preview = async () =>
    h(
      "div.stack.roomy",
      reportPreview(
        await get(`/audit/reports/${query.report}`, asked),
        h("div.row", downloads(previewed, asked)),
      ),
    );
  return [
    pageHeader("Reports", {
      back: previewed && ["All reports", to("/reports", filters)],
      about: "Summaries of a period, to hand to an auditor. Each preview and download is recorded.",
    }),
    requestFilters("/reports", filters, {
      kept: { report: query.report },
      unset: "The past 7 days",
    }),
    previewed
      ? deferred(preview)
      : [
          h(
            "div.halves.even",
            REPORTS.map((report) => reportCard(report, filters, asked)),
          ),
          me.can("admin") && card("Scheduled exports", deferred(schedules)),
        ],
  ];
}

function downloads([name, , title], asked) {
  return ["PDF", "CSV", "JSON"].map((label) =>
    button(
      label,
      () =>
        download(`/audit/reports/${name}`, {
          ...asked,
          format: label.toLowerCase(),
        }),
      {
        look: "small",
        symbol: "download",
        name: `${title} as ${label}`,
      },
    ),
  );
}

function reportCard(report, filters, asked) {
  const [name, symbol, title, about] = report;
  const preview = linkButton("Preview", to("/reports", { report: name, ...filters }), "small");
  preview.ariaLabel = `Preview ${title}`;
  return h(
    "section.card.padded.report",
    h("span.emblem.accent", icon(symbol)),
    h(
      "div.stack",
      h("div", h("h2", title), h("p.muted", about)),
      h("div.row", preview, downloads(report, asked)),
    ),
  );
}

async function schedules() {
  const exports = await getAll("/audit/schedules");
  if (!exports.length)
    return empty(
      "clock",
      "None is scheduled",
      "List them under `exports` in the config, to have events or a report saved on a schedule.",
    );
  const columns = {
    Name: [(each) => twoLines(each.name, `${each.report ?? "Events"} as ${each.format}`), "lead"],
    Every: (each) => span(each.every_seconds),
    Last: (each) => twoLines(relative(each.last_at) ?? "Not yet", each.last_file),
    Next: (each) => relative(each.next_at),
    Status: (each) => twoLines(status(each.error ? "failing" : "ok"), each.error),
  };
  return table(columns, exports);
}
