// Finding and adding users, agents, groups and roles.

import { identity } from "../api.js";
import { h } from "../dom.js";
import { ask, fieldsOf } from "../forms.js";
import { inRealm, may, realmHref } from "../session.js";
import { button, empty, heading, link, notify, paged, searchable, table } from "../widgets.js";
import { KINDS, columnsFor, editable, identityPage } from "./identity.js";

/** @param {string} kind @returns {Page} */
export function identities(kind) {
  return (id) => (id ? identityPage(kind, id) : list(kind));
}

/** @param {string} kind */
async function list(kind) {
  const { title, noun, lead } = KINDS[kind];
  const actions = may("manage-identities") && [
    kind === "users" && button("Import CSV", () => location.assign(realmHref("import"))),
    button(`Add ${noun}`, () => add(kind), { kind: "primary" }),
  ];
  const find = (/** @type {string} */ text) => {
    const start = kind === "groups" && text && !text.startsWith("/") ? `/${text}` : text;
    const query = kind === "users" && text.includes("@") ? { email: text } : {};
    const get = (/** @type {Json} */ more) =>
      identity.get(inRealm`/${kind}`, { limit: kind === "groups" ? 200 : 25, ...more });
    /** @type {Rows} A login can look like an address too. */
    const load = async (cursor) => {
      const page = await get({ name_prefix: start, cursor });
      return page.items.length === 0 && query.email ? get(query) : page;
    };
    const advice = text
      ? "No name begins with that."
      : `There are no ${kind} yet.${actions ? ` Choose “Add ${noun}” to make the first.` : ""}`;
    return paged(load, (rows) =>
      kind === "groups" && rows.length > 0
        ? tree(rows)
        : rows.length > 0
          ? table(rows, columnsFor(kind), "")
          : empty(advice),
    );
  };
  return [
    heading(title, { lead, actions }),
    await searchable(kind === "users" ? "Search by login or e-mail" : "Search by name", find),
  ];
}

/** A group whose parent is not on this page stands at the top, with its whole path. @param {Json[]} groups */
function tree(groups) {
  const top = h("ul", { class: "tree" });
  /** @type {Map<string, HTMLElement>} */
  const items = new Map();
  for (const { id, name } of groups) {
    const cut = name.lastIndexOf("/");
    const parent = items.get(name.slice(0, cut));
    const item = h("li", {}, link(parent || cut === 0 ? name.slice(cut + 1) : name, realmHref("groups", id)));
    (parent ? (parent.querySelector("ul") ?? parent.appendChild(h("ul", { class: "tree" }))) : top).append(item);
    items.set(name, item);
  }
  return top;
}

/** @param {string} kind */
function add(kind) {
  const password = KINDS[kind].isAccount && {
    format: "password",
    title: "Password",
    description: "It can also be set later.",
  };
  /** @type {Json} Kept, so that a password which is refused can be corrected. */
  let made;
  const send = async (/** @type {Json} */ { password: secret, ...fields }) => {
    made = await (made
      ? identity.put(inRealm`/${kind}/${made.id}`, { ...made, ...fields })
      : identity.post(inRealm`/${kind}`, fields));
    const set = secret && identity.post(inRealm`/accounts/${made.id}/credentials`, { type: "password", secret });
    await set?.catch((/** @type {Error} */ error) => {
      throw new Error(`password: ${error.message}. The account has been added without one.`);
    });
    notify(`Added ${made.name}.`);
    location.assign(realmHref(kind, made.id));
  };
  ask(`Add ${KINDS[kind].noun}`, { schema: fieldsOf({ ...editable(kind), password }, ["name"]), submit: "Add", send });
}
