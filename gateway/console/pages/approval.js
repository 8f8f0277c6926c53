import { path, to } from "../lib/address.js";
import { get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { approvalCard } from "../widgets/approval-card.js";
import { tags } from "../widgets/badge.js";
import { runLink } from "../widgets/events.js";
import { card, facts, padded, pageHeader } from "../widgets/frame.js";
import { exact } from "../widgets/time.js";

export default async function approvalPage({ id, me, inbox, signal, back }) {
  let approval = await get(path`/approvals/${id}`);
  const shown = approvalCard(approval, inbox);
  inbox.put(approval);
  inbox.watch(() => {
    approval = inbox.get(approval.id) ?? approval;
    shown.update(approval);
  }, signal);
  return h(
    "div.narrow.stack.roomy",
    pageHeader("Approval", { back: ["Approvals", back] }),
    shown.node,
    details(approval, me),
  );
}

function details({ id, agent_id, owner_id, run_id, risk, approvers, request, ...approval }, me) {
  const maySeeLog = me.can("audit:read_all") || (me.can("audit:read") && owner_id === me.id);
  const factors = Object.entries(risk.factors).map(([name, points]) => `${name} ${points}`);
  return card(
    "Details",
    padded(
      facts({
        "Risk score": [`${risk.score} `, tags(factors)],
        Approvers: approvers.join(", "),
        Asked: exact(approval.created_at),
        Deadline: [
          exact(approval.expires_at),
          approval.on_timeout === "allow" ? ", then it is sent" : ", then it is denied",
        ],
        Run: maySeeLog ? runLink(run_id, agent_id) : run_id,
        "Body's SHA-256": request.body_size > 0 && h("code", request.body_sha256),
        Record:
          maySeeLog && h("a", { href: to("/audit", { resource_id: id }) }, "Its events in the audit log"),
      }),
    ),
  );
}
