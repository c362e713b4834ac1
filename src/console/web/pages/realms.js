// The server's realms.

import { identity, path } from "../api.js";
import { ask, confirming, describedSchema, fieldsOf } from "../forms.js";
import { href, session } from "../session.js";
import { badge, button, card, heading, link, table } from "../widgets.js";

/** @type {Page} */
export async function realms() {
  const { items } = await identity.get("/realms");
  const schema = fieldsOf({ name: { description: "It is part of the realm's addresses, and cannot be changed." } }, [
    "name",
  ]);
  const add = () => ask("Add realm", { schema, submit: "Add", send: (value) => identity.post("/realms", value) });
  const buttons = (/** @type {Json} */ realm) => [
    session.me.realms[realm.name]?.includes("manage-realm") && button("Edit", () => edit(realm), { about: realm.name }),
    session.me.administrator &&
      realm.name !== "default" &&
      confirming("Remove", realm.name, "All its accounts, parties and keys go with it. This cannot be undone.", () =>
        identity.delete(path`/realms/${realm.name}`),
      ),
  ];
  const rows = table(
    items,
    [
      ["Name", (realm) => link(realm.name, href("realms", realm.name))],
      ["Type", (realm) => realm.type],
      ["Issuer", (realm) => realm.issuer],
      ["Status", (realm) => (realm.enabled ? badge("Enabled", "good") : badge("Disabled", "bad"))],
      ["", buttons],
    ],
    "You may view no realm.",
  );
  const actions = session.me.administrator && button("Add realm", add, { kind: "primary" });
  return [
    heading("Realms", { lead: "Each has its own accounts, relying parties and keys.", actions }),
    card("All", rows),
  ];
}

/** @param {Json} realm */
async function edit(realm) {
  const [fixed, operators] = [{ readOnly: true }, { readOnly: !session.me.administrator, rare: true }];
  const schema = await describedSchema("Partition", {
    appearance: { rare: false },
    password_policy: { rare: false },
    name: fixed,
    type: fixed,
    attributes: fixed,
    issuer: operators,
    enabled: operators,
    expires_at: operators,
  });
  ask(`Edit ${realm.name}`, {
    schema,
    value: realm,
    submit: "Save",
    send: (value) => identity.put(path`/realms/${realm.name}`, value),
  });
}
