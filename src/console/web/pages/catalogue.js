// Where a developer finds an API, asks for a contract and gets a key.

import { manager, path } from "../api.js";
import { h } from "../dom.js";
import { ask, fieldsOf } from "../forms.js";
import { href, mayIn, session } from "../session.js";
import { button, card, copyable, dialog, empty, facts, heading, link, paged, searchable, table } from "../widgets.js";
import { showKey } from "./contracts.js";
import { showDefinition } from "./offer.js";
import { searchFor } from "./organizations.js";

/** @type {Page} */
export async function catalogue(organization, id) {
  if (id) return api(organization, id);
  const advice = [
    "No API found. One is listed here once an ",
    link("organization", href("organizations")),
    " has published it.",
  ];
  const find = (/** @type {string} */ text) =>
    paged(searchFor("apis", text), (all) =>
      table(
        all,
        [
          [
            "API",
            (one) => [link(one.name, href("catalogue", one.organizationId, one.id)), h("small", {}, one.description)],
          ],
          ["From", (one) => one.organizationName],
          ["Published versions", (one) => one.numPublished],
        ],
        advice,
      ),
    );
  return [heading("Catalogue", { lead: "The APIs that you can use." }), await searchable("Search by name", find)];
}

/** @param {string} organization @param {string} id */
async function api(organization, id) {
  const base = path`/organizations/${organization}/apis/${id}`;
  const [one, versions] = await Promise.all([manager.get(base), manager.get(`${base}/versions`)]);
  const published = versions.filter((/** @type {Json} */ { status }) => status === "Published");
  const cards = await Promise.all(
    published.map(async (/** @type {Json} */ { version }) => {
      const url = base + path`/versions/${version}`;
      const [details, plans, { managedEndpoint }] = await Promise.all(
        ["", "/plans", "/endpoint"].map((end) => manager.get(url + end)),
      );
      const terms = (/** @type {Json} */ plan) => ({
        apiOrgId: organization,
        apiId: id,
        apiVersion: version,
        planId: plan.planId,
      });
      const rows = table(
        plans,
        [
          ["Plan", (plan) => [plan.planName, h("small", {}, plan.planDescription)]],
          ["Approval", (plan) => (plan.requiresApproval ? "Needed" : "Not needed")],
          [
            "",
            (plan) =>
              button("Get a key", () => subscribe(url, terms(plan)), {
                kind: "primary",
                about: `for ${plan.planName}`,
              }),
          ],
        ],
        "It needs no key.",
      );
      const definition = details.definitionType !== "None" && button("Show definition", () => showDefinition(url));
      return card(
        `Version ${version}`,
        [
          facts([
            ["Address", copyable(managedEndpoint, "address")],
            ["About", details.extendedDescription],
          ]),
          rows,
        ],
        definition,
      );
    }),
  );
  return [
    heading(one.name, {
      lead: [`From ${one.organization.name}. `, one.description],
      up: ["Catalogue", href("catalogue")],
    }),
    cards.length > 0 ? cards : empty("No version is published."),
  ];
}

/** @param {string} url Of the API's version. @param {Json} terms */
async function subscribe(url, terms) {
  /** @type {Json[][]} */
  const [owners, clients] = await Promise.all(
    ["clientorgs", "editable-clients"].map((part) => manager.get(`/users/currentuser/${part}`)),
  );
  if (owners.length === 0) {
    const advice = session.me.creates_organizations
      ? link("Add one first.", href("organizations"))
      : "Ask an owner to make you a member of one.";
    return dialog(
      "You need an organization",
      empty("A key belongs to a client, and a client to an organization. ", advice),
    );
  }
  const all = await Promise.all(
    clients.map((one) => manager.get(path`/organizations/${one.organizationId}/clients/${one.id}/versions`)),
  );
  const known = all.flat().filter(({ status }) => status !== "Retired");
  const schema = fieldsOf(
    {
      client: {
        enum: [...known.map((one) => [one.organizationId, one.id, one.version]), ...owners.map((one) => [one.id])],
        labels: [
          ...known.map((one) => `${one.name} ${one.version} (${one.organizationName})`),
          ...owners.map((one) => `A new client of ${one.name}`),
        ],
      },
      name: { title: "Name of the new client" },
    },
    ["client"],
  );
  const send = async (/** @type {Json} */ { client: [owner, chosen, version = "1.0"], name }) => {
    if (!chosen && !name) throw new Error("name: a new client needs one.");
    const id =
      chosen ?? (await manager.post(path`/organizations/${owner}/clients`, { name, initialVersion: version })).id;
    const contract = await manager.post(
      path`/organizations/${owner}/clients/${id}/versions/${version}/contracts`,
      terms,
    );
    await showKey(
      contract.apikey,
      url,
      await register(contract, { organizationId: owner, entityId: id, entityVersion: version }),
    );
  };
  return ask("Ask for a contract", {
    schema,
    intro: "The client is then registered, with all the contracts and policies that it has.",
    submit: "Get a key",
    send,
  });
}

/**
 * Says when the key will work.
 * @param {Json} contract
 * @param {Json} client
 */
async function register(contract, client) {
  if (contract.status !== "Created") return "It will work once the API's owners have approved the contract.";
  if (!mayIn(client.organizationId, "clientAdmin"))
    return "It will work once someone in your organization has registered the client.";
  return manager.post("/actions", { type: "registerClient", ...client }).then(
    () => "It works now.",
    (error) => `It will work once the client is registered, which has failed: ${error.message}`,
  );
}
