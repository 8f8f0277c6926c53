import { send } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { formDialog, secretDialog } from "./dialog.js";
import { field, input, listOf, select } from "./fields.js";
import { toast } from "./toast.js";

export const CHANNELS = {
  slack: { label: "Slack", to: "Incoming webhook URL", example: "https://hooks.slack.com/services/…" },
  email: { label: "Mail", to: "Mail address", example: "you@example.com", keepsCheckpoints: true },
  sms: { label: "SMS", to: "Phone number", example: "+15555550123" },
  ntfy: {
    label: "Push (ntfy)",
    to: "Topic URL",
    example: "https://ntfy.sh/your-topic",
    secret: "Access token",
  },
  webhook: {
    label: "Webhook",
    to: "URL",
    example: "https://example.com/hooks/gateway",
    keepsCheckpoints: true,
  },
};
const SEVERITIES = { info: "Any", warning: "Warning or worse", critical: "Critical" };
const REACHES = { all: "Everyone", own: "Me and my agents" };
const CHECKPOINTS = { "": "None", "1h": "Every hour", "1d": "Every day" };

export function newSubscription({ me, refresh }) {
  const labels = Object.fromEntries(Object.entries(CHANNELS).map(([name, { label }]) => [name, label]));
  const channel = select("channel", labels, "slack", { onchange: askWhere });
  const where = h("div.stack");
  const checkpoints = h("div");

  function askWhere() {
    const { to, example, secret, keepsCheckpoints } = CHANNELS[channel.value];
    fill(
      where,
      field(to, input("to", { required: true, placeholder: example })),
      secret && field(secret, input("secret", { type: "password" }), "Only for a protected topic."),
    );
    fill(checkpoints, keepsCheckpoints && field("Signed checkpoints", select("checkpoints", CHECKPOINTS)));
  }

  askWhere();
  formDialog({
    title: "New subscription",
    fields: [
      h("div.pairs", field("Channel", channel), field("Name", input("name", { placeholder: "Optional" }))),
      where,
      field(
        "Event types",
        input("events", { placeholder: "approval.requested, security.*" }),
        "Empty gives held requests and security events; or every type, if you choose a severity.",
      ),
      h(
        "div.pairs",
        field("Severity", select("min_severity", SEVERITIES)),
        field("Services", input("services", { placeholder: "All" })),
      ),
      h("div.pairs", me.can("audit:read_all") && field("About", select("reach", REACHES)), checkpoints),
    ],
    verb: "Subscribe",
    submit: (values) =>
      send("POST", "/subscriptions", {
        ...values,
        events: values.events && listOf(values.events),
        services: listOf(values.services),
      }),
    then: ({ name, secret }) => {
      if (secret)
        secretDialog(
          "The signing secret",
          secret,
          "Your receiver checks each delivery with it, as Standard Webhooks describes.",
        );
      else toast(`${name} is subscribed. Send a test to be sure.`);
      refresh();
    },
  });
}
