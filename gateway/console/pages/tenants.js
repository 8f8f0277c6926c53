import { path } from "../lib/address.js";
import { getAll, remove, send } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { status } from "../widgets/badge.js";
import { button, rowButton } from "../widgets/button.js";
import { confirmButtons, formDialog } from "../widgets/dialog.js";
import { field, input } from "../widgets/fields.js";
import { card, pageHeader, twoLines } from "../widgets/frame.js";
import { empty } from "../widgets/states.js";
import { pagedTable } from "../widgets/table.js";
import { relative } from "../widgets/time.js";

export default async function tenantsPage(page) {
  const isAdmin = page.me.can("admin");
  const [users, agents] = (await Promise.all([getAll("/users"), getAll("/agents")])).map((all) => {
    const byTenant = Map.groupBy(all, (each) => each.tenant_id);
    return ({ id }) => byTenant.get(id)?.length ?? 0;
  });
  const columns = {
    Tenant: [({ id, name }) => twoLines(h("strong", id), name), "lead"],
    Status: (tenant) => status(tenant.status),
    Users: [(tenant) => count(users(tenant)), "number"],
    Agents: [(tenant) => count(agents(tenant)), "number"],
    Created: (tenant) => relative(tenant.created_at),
    Actions: isAdmin && [(tenant) => actions(tenant, users(tenant), page), "actions"],
  };
  return [
    pageHeader("Tenants", {
      about: "Groups of users who see only their own agents, credentials and records.",
      actions: isAdmin && button("New tenant", () => edit(null, page), { look: "primary", symbol: "plus" }),
    }),
    card(
      null,
      await pagedTable(
        "/tenants",
        {},
        columns,
        empty("tenants", "No tenants", "They keep teams or customers apart. One team needs none."),
      ),
    ),
  ];
}

function actions(tenant, members, page) {
  const { id } = tenant;
  const route = path`/tenants/${id}`;
  const change = confirmButtons(id, page.refresh);
  const become = (status) => (values) => send("PATCH", route, { ...values, status });
  return [
    rowButton("Rename", id, () => edit(tenant, page)),
    tenant.status === "active"
      ? change("Suspend", "All of its users and their agents stop working at once.", become("suspended"))
      : change("Reactivate", "Its users and their agents work again.", become("active"), "primary"),
    !members &&
      change("Delete", "Its records stay in the log, and its id is never given out again.", (values) =>
        remove(route, values),
      ),
  ];
}

function edit(tenant, { refresh }) {
  formDialog({
    changes: true,
    title: tenant ? `Rename ${tenant.id}` : "New tenant",
    fields: [
      !tenant && field("Id", input("id", { required: true }), "Records carry it, so it cannot be changed."),
      field("Name", input("name", { value: tenant?.name })),
    ],
    verb: tenant ? "Save" : "Add",
    submit: (values) =>
      tenant
        ? send("PATCH", path`/tenants/${tenant.id}`, { name: null, ...values })
        : send("POST", "/tenants", values),
    onDone: refresh,
  });
}
