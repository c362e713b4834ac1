// Contracts, from the side of the API or of the client, and keys.

import { manager, path } from "../api.js";
import { h } from "../dom.js";
import { ask, confirming, fieldsOf } from "../forms.js";
import { href, mayIn } from "../session.js";
import { badge, button, card, code, copyable, dialog, facts, link, table, time } from "../widgets.js";

/** @param {Opened} opened */
export async function contracts({ kind, url, version, may, organization }) {
  const isClient = kind === "clients";
  const other = (/** @type {Json} */ one) => {
    const side = isClient ? "api" : "client";
    return [`${one[`${side}Name`]} ${one[`${side}Version`]}`, h("small", {}, one[`${side}OrganizationName`])];
  };
  const buttons = (/** @type {Json} */ one) => {
    const about = `the contract of ${one.clientName} with ${one.apiName}`;
    const decide = (/** @type {string} */ status) => () =>
      manager.post("/actions/contracts", { contractId: one.contractId, status, autoPromote: true });
    const end = () =>
      manager.delete(
        path`/organizations/${one.clientOrganizationId}/clients/${one.clientId}/versions/${one.clientVersion}/contracts/${one.contractId}`,
      );
    if (!isClient && one.status !== "Created" && mayIn(organization, "planAdmin")) {
      return [
        confirming("Approve", about, "Its key will work at once.", decide("Created"), false),
        confirming("Reject", about, "It is removed.", decide("Rejected")),
      ];
    }
    return [
      isClient &&
        one.apikey &&
        button(
          "Show key",
          () =>
            showKey(
              one.apikey,
              path`/organizations/${one.apiOrganizationId}/apis/${one.apiId}/versions/${one.apiVersion}`,
            ),
          { about: `of ${about}` },
        ),
      isClient && may("Edit") && button("Move", () => move(url, one), { about }),
      may(isClient ? "Edit" : "Admin") && confirming("End", about, "The client's calls are refused at once.", end),
    ];
  };
  const advice = isClient
    ? ["It has none. Find an API in the ", link("catalogue", href("catalogue")), "."]
    : "No client has asked for one yet.";
  const rows = table(
    await manager.get(`${url}/contracts`),
    [
      [isClient ? "API" : "Client", other],
      ["Plan", (one) => one.planName],
      ["Since", (one) => time(one.createdOn)],
      ["Status", (one) => (one.status === "Created" ? badge("Agreed", "good") : badge("Awaiting approval", "warning"))],
      ["", buttons],
    ],
    advice,
  );
  return card(
    "Contracts",
    rows,
    version.apikey && [
      button("Show the client's key", () => showKey(version.apikey)),
      version.status !== "Registered" &&
        confirming("Replace", "the client's key", "Its contracts get new keys too. The old ones stop working.", () =>
          manager.put(`${url}/apikey`, {}),
        ),
    ],
  );
}

/** @param {string} url Of the client's version. @param {Json} contract */
function move(url, { contractId, apiName, apiVersion }) {
  ask(`Move to another version of ${apiName}`, {
    schema: fieldsOf({ apiVersion: { title: "Version" } }, ["apiVersion"]),
    value: { apiVersion },
    intro: "The contract keeps its key. If the client is registered with it, its calls go to that version at once.",
    submit: "Move",
    send: (value) => manager.put(url + path`/contracts/${contractId}`, value),
  });
}

/** @param {string} key @param {string} [api] The path of the version that it is for. @param {string} [note] */
export async function showKey(key, api, note) {
  // A retired API has no address.
  const address = api && (await manager.get(`${api}/endpoint`).catch(() => ({}))).managedEndpoint;
  const quoted = (/** @type {string} */ text) => `'${text.replaceAll("'", "'\\''")}'`;
  dialog("API key", [
    h(
      "p",
      { class: "lead" },
      note ?? (api ? "It selects this contract." : "It works for all the client's contracts."),
      " Keep it as you would a password.",
    ),
    facts([
      ["Key", copyable(key, "key")],
      ["Address", address && copyable(address, "address")],
    ]),
    address && code(`curl -H ${quoted(`X-API-Key: ${key}`)} ${quoted(address)}`),
  ]);
}
