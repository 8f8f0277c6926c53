// Modal dialogs. The browser keeps focus inside them, and Escape closes them.

import { fill, h } from "../lib/dom.js";
import { button } from "./button.js";
import { copyable } from "./copy.js";
import { reasonField, valuesOf } from "./fields.js";
import { notice, prose } from "./states.js";

export function openDialog(title, ...children) {
  const dialog = h(
    "dialog",
    { "aria-label": title, onclose: () => dialog.remove() },
    h("h2", title),
    children,
  );
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog:not([data-keep])")) dialog.close();
}

/**
 * Opens a form. `submit(values, form)` does the work. If that fails, the form stays as typed and says why.
 * Otherwise the form closes, and `onDone` is called with the result.
 */
export function formDialog({ title, about, fields, verb, look = "primary", submit, onDone }) {
  const problem = h("div", { role: "alert" });
  const confirm = h(`button.button.${look}`, verb);
  const form = h(
    "form.stack",
    { onsubmit },
    about && h("p.muted", about),
    fields,
    problem,
    h(
      "footer.row.end",
      button("Cancel", () => dialog.close()),
      confirm,
    ),
  );
  const dialog = openDialog(title, form);

  async function onsubmit(event) {
    event.preventDefault();
    if (confirm.ariaBusy === "true") return;
    confirm.ariaBusy = "true";
    for (const control of form.elements) control.ariaInvalid = null;
    try {
      const result = await submit(valuesOf(form), form);
      dialog.close();
      onDone?.(result);
    } catch (error) {
      fill(problem, notice("bad", prose(error.message)));
      const control = [...form.elements].find(({ name }) => name && name === error.field?.match(/^\w+/)?.[0]);
      if (control) control.ariaInvalid = "true";
      control?.focus();
    } finally {
      confirm.ariaBusy = null;
    }
  }
}

/** Asks before a step that has consequences, and takes a reason for the log. */
export function confirmDialog(options) {
  formDialog({ look: "danger", fields: reasonField(), ...options });
}

export function secretDialog(title, secret, about) {
  const dialog = openDialog(
    title,
    h(
      "div.stack",
      h("p.muted", about),
      copyable(secret, "the secret"),
      notice("caution", "Copy it now. It is shown only this once."),
      h(
        "footer.row.end",
        button("Done", () => dialog.close(), { look: "primary" }),
      ),
    ),
  );
  // Rotating one's own key can end the session, and that must not take the new key off the screen.
  dialog.dataset.keep = "";
}
