// Modal dialogs. The browser keeps focus inside them, and Escape closes them.

import { underChangeRequest } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { button, rowButton } from "./button.js";
import { copyable } from "./copy.js";
import { field, input, reasonField, valuesOf } from "./fields.js";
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
 * A form that takes a reason, or that `changes` something without one, also takes a change request's id.
 */
export function formDialog({ title, about, fields, verb, look = "primary", changes, submit, onDone }) {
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
  // It has no name, so it is not among the form's values.
  const ticket = input("", {
    maxlength: 200,
    pattern: String.raw`\s*[A-Za-z0-9#][\w.:\/#!?=+\-]*\s*`,
    title: "Letters, digits and ._:/#!?=+-, as in CHG-1042",
  });
  if (changes || form.elements.reason) problem.before(field("Change request", ticket, "Optional, as CHG-1042."));
  const dialog = openDialog(title, form);

  async function onsubmit(event) {
    event.preventDefault();
    if (confirm.ariaBusy === "true") return;
    confirm.ariaBusy = "true";
    for (const control of form.elements) control.ariaInvalid = null;
    try {
      const result = await underChangeRequest(ticket.value.trim(), () => submit(valuesOf(form), form));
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

/** Gives a function that makes the buttons in the row of `id`, each of which asks before it acts. */
export function confirmButtons(id, onDone) {
  return (verb, about, submit, look = "danger") =>
    rowButton(
      verb,
      id,
      () => confirmDialog({ title: `${verb} ${id}?`, about, verb, look, submit, onDone }),
      look === "danger" ? "wary" : "",
    );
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
