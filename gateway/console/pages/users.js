import { path } from "../lib/address.js";
import { remove, send } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { status, tags } from "../widgets/badge.js";
import { button, rowButton } from "../widgets/button.js";
import { confirmButtons, formDialog } from "../widgets/dialog.js";
import { checkboxes, checked, field, input, listOf } from "../widgets/fields.js";
import { card, pageHeader, twoLines } from "../widgets/frame.js";
import { newKey } from "../widgets/key-table.js";
import { ROLES, USUAL_SCOPES, scopesWithin } from "../widgets/scopes.js";
import { empty } from "../widgets/states.js";
import { pagedTable } from "../widgets/table.js";
import { toast } from "../widgets/toast.js";

export default async function usersPage(page) {
  const columns = {
    User: [
      (user) =>
        twoLines(h("strong", user.id), [user.name, user.email, user.tenant_id, user.oidc && "Single sign-on"].filter(Boolean).join(" · ")),
      "lead",
    ],
    Rights: (user) =>
      tags([...user.roles, ...user.groups.map((name) => `group: ${name}`), ...(user.oidc ? [] : user.scopes)]),
    Status: (user) => status(user.status),
    Actions: [(user) => actions(user, page), "actions"],
  };
  return [
    pageHeader("Users", {
      about: "The people who own agents, approve requests and read the log.",
      actions: button("New user", () => userForm(null, page), { look: "primary", symbol: "plus" }),
    }),
    card(
      null,
      await pagedTable(
        "/users",
        {},
        columns,
        empty("users", "No users yet", "Add the people who will own agents."),
      ),
    ),
  ];
}

function actions(user, page) {
  const { id } = user;
  const change = confirmButtons(id, page.refresh);
  const become = (status) => (values) => send("PATCH", path`/users/${id}`, { ...values, status });
  const isAnother = id !== page.me.id;
  return [
    user.status === "active" && rowButton("New key", `for ${id}`, () => newKey({ user_id: id }, page)),
    !user.oidc && rowButton("Edit", id, () => userForm(user, page)),
    isAnother &&
      user.status === "active" &&
      change(
        "Suspend",
        "Their keys, sessions and agents stop working until you reactivate them.",
        become("suspended"),
      ),
    user.status === "suspended" &&
      change("Reactivate", "Their keys and agents work again.", become("active"), "primary"),
    user.status === "suspended" &&
      user.source !== "config" &&
      change("Delete", "Their keys are revoked. Their records stay in the log.", (values) =>
        remove(path`/users/${id}`, values),
      ),
  ];
}

function userForm(user, { me, refresh }) {
  formDialog({
    changes: true,
    title: user ? `Edit ${user.id}` : "New user",
    fields: [
      h(
        "div.pairs",
        !user && field("User name", input("id", { required: true, placeholder: "alice" })),
        !user && me.can("admin") && field("Tenant", input("tenant_id", { placeholder: "None" })),
        field("Full name", input("name", { value: user?.name })),
        field("Mail address", input("email", { type: "email", value: user?.email })),
      ),
      checkboxes("Roles", "roles", ROLES, user?.roles ?? []),
      field(
        "Approver groups",
        input("groups", { value: user?.groups.join(", "), placeholder: "finance" }),
        "A rule can name one. Put commas between them.",
      ),
      checkboxes("Scopes", "scopes", scopesWithin(me), user?.scopes ?? USUAL_SCOPES),
      field(
        "Capabilities",
        input("capabilities", { value: user?.capabilities?.join(", "), placeholder: "github:*" }),
        "The most that they may give an agent.",
      ),
    ],
    verb: user ? "Save" : "Add",
    submit: (values, form) => {
      const body = {
        name: null,
        email: null,
        ...values,
        roles: checked(form, "roles"),
        groups: (values.groups ?? "").split(/\s*,\s*/).filter(Boolean),
        scopes: checked(form, "scopes"),
        capabilities: listOf(values.capabilities),
      };
      return user ? send("PATCH", path`/users/${user.id}`, body) : send("POST", "/users", body);
    },
    onDone: ({ id }) => {
      toast(user ? `${id} is saved` : `${id} is added. They need a key next.`);
      refresh();
    },
  });
}
