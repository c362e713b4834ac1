// Organizations, their members, and the lists of what they own.

import { manager, path } from "../api.js";
import { ask, confirming, fieldsOf } from "../forms.js";
import { href, mayIn, session } from "../session.js";
import { badge, button, card, heading, link, paged, searchable, table, tabs, warning } from "../widgets.js";
import { KINDS, activity, entity } from "./entity.js";
import { BACKEND } from "./offer.js";

const PAGE_SIZE = 25;

/** @type {Page} */
export function organizations(id, kind, name, ...rest) {
  return name ? entity(id, kind, name, ...rest) : id ? organization(id, kind) : list();
}

/** In what a person types, only `*` is a wildcard. @param {string} text */
function literal(text) {
  return text.replace(/[\\%_]/g, "\\$&");
}

/**
 * One page of a search by name.
 * @param {string} what
 * @param {string} text
 * @returns {Rows}
 */
export function searchFor(what, text) {
  return async (page = 1) => {
    const filters = [{ name: "name", operator: "like", value: `*${literal(text)}*` }];
    const { beans, totalSize } = await manager.post(`/search/${what}`, {
      filters,
      orderBy: { name: "name" },
      paging: { page, pageSize: PAGE_SIZE },
    });
    return { items: beans, next: page * PAGE_SIZE < totalSize && page + 1 };
  };
}

async function list() {
  const schema = fieldsOf({ name: {}, description: {} }, ["name"]);
  const send = async (/** @type {Json} */ value) =>
    location.assign(href("organizations", (await manager.post("/organizations", value)).id));
  const actions =
    session.me.creates_organizations &&
    button("Add organization", () => ask("Add organization", { schema, submit: "Add", send }), { kind: "primary" });
  const advice = actions
    ? "Choose “Add organization” to publish an API or to use one."
    : "Ask an organization's owner to make you a member.";
  const draw = (/** @type {Json[]} */ all) =>
    table(
      all,
      [
        ["Name", (one) => link(one.name, href("organizations", one.id))],
        ["Description", (one) => one.description],
      ],
      `None found. ${advice}`,
    );
  const content = session.me.administrator
    ? await searchable("Search by name", (text) => paged(searchFor("organizations", text), draw))
    : card("Yours", draw(await manager.get("/users/currentuser/organizations")));
  return [
    heading("Organizations", { lead: "Teams that own APIs, plans and clients.", actions }),
    session.me.warning && warning(session.me.warning),
    await invitations(),
    content,
  ];
}

/** @param {string} id */
function ownMembership(id) {
  return path`/organizations/${id}/members/${session.me.name}`;
}

async function invitations() {
  const all = await manager.get("/users/currentuser/invitations");
  const gained = "Your roles there go into your tokens, and its members see your e-mail address.";
  const answers = (/** @type {Json} */ { id, name }) => {
    const about = `the invitation of ${name}`;
    return [
      confirming("Accept", about, gained, () => manager.post(`${ownMembership(id)}/accept`, {}), false),
      confirming("Decline", about, "You lose your roles there.", () => manager.delete(ownMembership(id))),
    ];
  };
  /** @type {Column[]} */
  const shown = [
    ["Organization", (one) => one.name],
    ["Description", (one) => one.description],
    ["", answers],
  ];
  return all.length > 0 && card("Invitations", table(all, shown, ""));
}

/** @param {string} id @param {string | undefined} tab */
async function organization(id, tab) {
  const url = path`/organizations/${id}`;
  const one = await manager.get(url);
  const edit = () =>
    ask(`Edit ${one.name}`, {
      schema: fieldsOf({ description: {} }),
      value: one,
      submit: "Save",
      send: ({ description = "" }) => manager.put(url, { description }),
    });
  const remove = () => manager.delete(url).then(() => location.assign(href("organizations")));
  const leave = () => manager.delete(ownMembership(id)).then(() => location.assign(href("organizations")));
  const isMember = session.me.permissions.some((/** @type {string[]} */ [its]) => its === id);
  const actions = [
    mayIn(id, "orgEdit") && button("Edit", edit),
    isMember && confirming("Leave", one.name, "You lose your roles in this organization.", leave),
    mayIn(id, "orgAdmin") &&
      confirming("Remove", one.name, "Its plans, APIs and clients go with it. This cannot be undone.", remove),
  ];
  const owned = Object.entries(KINDS).map(([kind, { title, word }]) => [
    title,
    mayIn(id, `${word}View`) && (() => entities(id, kind)),
  ]);
  const views = {
    ...Object.fromEntries(owned),
    Members: mayIn(id, "orgView") && (() => members(id)),
    Activity: mayIn(id, "orgView") && (() => activity(url)),
  };
  return [
    heading(one.name, { lead: one.description, actions, up: ["Organizations", href("organizations")] }),
    await tabs(views, tab, (name) => href("organizations", id, name)),
  ];
}

/** @param {string} id @param {string} kind */
async function entities(id, kind) {
  const { title, word, noun, advice } = KINDS[kind];
  const url = path`/organizations/${id}/${kind}`;
  const schema = fieldsOf(
    { name: {}, initialVersion: { title: "Version" }, ...(kind === "apis" && BACKEND), description: {} },
    ["name", "initialVersion", "endpoint", "endpointType"],
  );
  const send = async (/** @type {Json} */ value) =>
    location.assign(href("organizations", id, kind, (await manager.post(url, value)).id));
  const add = () =>
    ask(`Add ${noun}`, {
      schema,
      value: { initialVersion: "1.0", ...(kind === "apis" && { endpointType: "rest" }) },
      submit: "Add",
      send,
    });
  const rows = table(
    await manager.get(url),
    [
      ["Name", (one) => link(one.name, href("organizations", id, kind, one.id))],
      ["Description", (one) => one.description],
    ],
    advice,
  );
  return card(title, rows, mayIn(id, `${word}Edit`) && button(`Add ${noun}`, add, { kind: "primary" }));
}

/** @param {string} id */
async function members(id) {
  const url = path`/organizations/${id}`;
  const add = async () => {
    /** @type {Json[]} */
    const roles = await manager.get("/roles");
    const suggest = async (/** @type {string} */ start) =>
      (
        await manager.post("/search/users", {
          filters: [{ name: "username", operator: "like", value: `${literal(start)}*` }],
        })
      ).beans.map((/** @type {Json} */ one) => one.username);
    const schema = fieldsOf(
      { user: { suggest }, role: { enum: roles.map((role) => role.id), labels: roles.map((role) => role.name) } },
      ["user", "role"],
    );
    ask("Add a member or a role", {
      schema,
      submit: "Add",
      send: ({ user, role }) => manager.post(`${url}/roles`, { userId: user, roleIds: [role] }),
    });
  };
  const remove = (/** @type {Json} */ { userId }) =>
    mayIn(id, "orgAdmin") &&
    confirming("Remove", userId, "They lose all their roles in this organization.", () =>
      manager.delete(url + path`/members/${userId}`),
    );
  const rows = table(
    await manager.get(`${url}/members`),
    [
      ["Login", (one) => [one.userId, one.invited && [" ", badge("Invited", "warning")]]],
      ["Name", (one) => one.userName],
      ["Roles", (one) => one.roles.map((/** @type {Json} */ role) => role.roleName).join(", ")],
      ["", remove],
    ],
    "It has no member, so only administrators can reach it.",
  );
  return card("Members", rows, mayIn(id, "orgAdmin") && button("Add member", add, { kind: "primary" }));
}
