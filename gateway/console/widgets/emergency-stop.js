// Stopping agents at once, and the banner that every page shows meanwhile.

import { getAll, remove, send } from "../lib/api.js";
import { every } from "../lib/clock.js";
import { fill, h } from "../lib/dom.js";
import { button } from "./button.js";
import { confirmDialog } from "./dialog.js";
import { reasonField } from "./fields.js";
import { icon } from "./icon.js";
import { exact } from "./time.js";
import { toast } from "./toast.js";

const MAX_LISTED = 3;

/** Gives `{node, stop(agentId)}`. With no agent, all are stopped. `node` fires "change" after a stop or resume. */
export function stopBanner(me, signal) {
  const node = h("div.stops", { role: "alert" });
  let shown = "[]";

  async function update() {
    const stops = await getAll("/emergency-stop").catch(() => null); // the last known state stays
    if (!stops || JSON.stringify(stops) === shown) return;
    shown = JSON.stringify(stops);
    stops.sort((a, b) => Boolean(a.agent_id) - Boolean(b.agent_id));
    const unlisted = stops.length - MAX_LISTED;
    fill(
      node,
      stops.slice(0, MAX_LISTED).map(line),
      unlisted > 0 && h("p.stop", `${unlisted} more agents are stopped.`),
    );
    node.dispatchEvent(new Event("change"));
  }

  function line({ agent_id, stopped_by, stopped_at, reason, by_admin }) {
    const needed = !agent_id ? "admin" : by_admin ? "tenant:admin" : "agents:manage";
    return h(
      "div.stop",
      icon("stop"),
      h(
        "p",
        h("strong", agent_id ? `${agent_id} is stopped. ` : "All agents are stopped. "),
        `By ${stopped_by}, `,
        exact(stopped_at),
        reason && `: ${reason}`,
      ),
      me.can(needed) && button("Resume", () => resume(agent_id), { look: "small" }),
    );
  }

  function stop(agentId) {
    confirmDialog({
      title: agentId ? `Stop ${agentId}?` : "Stop all agents?",
      about:
        "New requests are refused, and held requests and open streams end. The stop lasts until it is lifted, across restarts too.",
      fields: reasonField("Optional. The agents are told, and it goes into the audit log."),
      verb: agentId ? "Stop the agent" : "Stop all agents",
      submit: ({ reason }) => send("POST", "/emergency-stop", { agent_id: agentId, reason }),
      onDone: update,
    });
  }

  function resume(agentId) {
    confirmDialog({
      title: `Resume ${agentId ?? "all agents"}?`,
      about: "Requests are judged and sent as before.",
      verb: "Resume",
      look: "primary",
      submit: ({ reason }) => remove("/emergency-stop", { agent_id: agentId, reason }),
      onDone: () => {
        toast("The stop is lifted");
        update();
      },
    });
  }

  every(10, signal, update);
  update();
  return { node, stop };
}
