// One user, agent, group or role.

import { identity } from "../api.js";
import { ask, confirming, fieldsOf } from "../forms.js";
import { inRealm, may, realmHref } from "../session.js";
import { badge, button, card, columns, facts, heading, link, notify, paged, table, time } from "../widgets.js";
import { groupsOf, permissionsOf, relate, rolesOf, suggestFrom } from "./access.js";

/** @type {Record<string, {title: string, noun: string, lead: string, isAccount?: boolean}>} */
export const KINDS = {
  users: { title: "Users", noun: "user", lead: "People who sign in.", isAccount: true },
  agents: { title: "Agents", noun: "agent", lead: "Programs that sign in.", isAccount: true },
  groups: { title: "Groups", noun: "group", lead: "Members have the roles of their group and of those above it." },
  roles: { title: "Roles", noun: "role", lead: "Tokens carry them, and permissions can be given to them." },
};

/** @param {string} kind @returns {Column[]} */
export function columnsFor(kind) {
  /** @type {Column[]} */
  const personal =
    kind === "users"
      ? [
          ["Name", fullName],
          ["E-mail", (one) => one.email],
        ]
      : [];
  return [
    [KINDS[kind].isAccount ? "Login" : "Name", (one) => link(one.name, realmHref(kind, one.id))],
    ...personal,
    ["Kept in", (one) => one.directory ?? "Palisade"],
    ["Status", status],
  ];
}

/** @param {string} kind */
export function editable(kind) {
  const name =
    kind === "groups"
      ? { title: "Path", description: "Such as `/sales/eu`." }
      : { title: KINDS[kind].isAccount ? "Login" : "Name" };
  return { name, ...(kind === "users" && { first_name: {}, last_name: {}, email: { title: "E-mail" } }) };
}

/** @param {string} kind @param {string} id */
export async function identityPage(kind, id) {
  const one = await identity.get(inRealm`/${kind}/${id}`);
  const { title, isAccount } = KINDS[kind];
  const url = inRealm`/${kind}/${one.id}`;
  const remove = () => identity.delete(url).then(() => location.assign(realmHref(kind)));
  const end = () =>
    identity.delete(inRealm`/accounts/${one.id}/tokens`).then(() => notify("All sign-ins and tokens have ended."));
  const actions = [
    may("manage-identities") && button("Edit", () => edit(kind, one)),
    isAccount &&
      may("cancel-tokens") &&
      confirming(
        "End sign-ins and tokens",
        `of ${one.name}`,
        "They stop working everywhere. A new sign-in is possible at once.",
        end,
      ),
    may("manage-identities") &&
      confirming(
        "Remove",
        one.name,
        "Its credentials, grants and permissions go with it. This cannot be undone.",
        remove,
      ),
  ];
  const attributes = Object.entries(one.attributes ?? {}).map(
    ([name, values]) =>
      /** @type {[string, string]} */ ([
        name,
        values.map((/** @type {Json} */ value) => value.time ?? value.base64 ?? value).join(", "),
      ]),
  );
  const details = facts([
    ["Status", status(one)],
    ["Name", fullName(one)],
    ["E-mail", one.email],
    ["Kept in", one.directory ?? "Palisade"],
    ["Expires", time(one.expires_at)],
    ["Permissions", one.permissions?.join(", ")],
    ...attributes,
    ["ID", one.id],
  ]);
  const profile = isAccount && (await identity.get(inRealm`/accounts/${one.id}/profile`));
  const cards = await Promise.all([
    isAccount ? credentials(one) : holders(kind, one),
    kind !== "roles" && rolesOf(one, profile),
    isAccount && groupsOf(one, profile),
    permissionsOf(one, isAccount),
  ]);
  return [heading(one.name, { actions, up: [title, realmHref(kind)] }), columns(card("Details", details), cards)];
}

/** @param {Json} one */
function fullName(one) {
  return [one.first_name, one.last_name].filter(Boolean).join(" ");
}

/** @param {Json} one */
function status(one) {
  if (!one.enabled) return badge("Disabled", "bad");
  return Date.parse(one.expires_at) < Date.now() ? badge("Expired", "warning") : badge("Enabled", "good");
}

/** @param {string} kind @param {Json} one */
function edit(kind, one) {
  // A form of lines would turn numbers and times into text, and split a text of several lines.
  const isText = Object.values(one.attributes ?? {})
    .flat()
    .every((value) => typeof value === "string" && /^\S(.*\S)?$/.test(value));
  const texts = { type: "array", items: { type: "string" } };
  const schema = fieldsOf(
    {
      ...editable(kind),
      enabled: { type: "boolean" },
      expires_at: { title: "Expires", format: "date-time" },
      attributes: isText
        ? { type: "object", additionalProperties: texts }
        : { type: "object", description: "As JSON, since not all are plain lines." },
      permissions: kind === "roles" && { ...texts, description: "What its holders may do, such as `orders.view`." },
    },
    ["name"],
  );
  ask(`Edit ${one.name}`, {
    schema,
    value: one,
    submit: "Save",
    send: (value) => identity.put(inRealm`/${kind}/${one.id}`, value),
  });
}

/** @param {Json} account */
async function credentials(account) {
  const url = inRealm`/accounts/${account.id}/credentials`;
  const { items } = await identity.get(url);
  const schema = fieldsOf({ password: { format: "password", title: "New password" } }, ["password"]);
  const send = (/** @type {Json} */ { password }) =>
    identity.post(url, { type: "password", secret: password }).then(() => notify("The password is set."));
  const set = () => ask(`Set the password of ${account.name}`, { schema, submit: "Set password", send });
  const name = (/** @type {Json} */ one) =>
    [one.type === "totp" ? "TOTP device" : one.type, one.label].filter(Boolean).join(": ");
  const remove = (/** @type {Json} */ one) =>
    may("manage-identities") &&
    confirming("Remove", name(one), "It can no longer be used to sign in.", () =>
      identity.delete(inRealm`/accounts/${account.id}/credentials/${one.id}`),
    );
  const advice = account.directory
    ? "The directory checks the password."
    : "There is none, so the account cannot sign in with a password yet.";
  const rows = table(
    items,
    [
      ["Kind", name],
      ["Since", (one) => time(one.effective_at)],
      ["", remove],
    ],
    advice,
  );
  return card("Credentials", rows, may("manage-identities") && button("Set password", set));
}

/** @param {string} kind @param {Json} one A group or a role. */
async function holders(kind, one) {
  const { noun } = KINDS[kind];
  const schema = fieldsOf({ login: { suggest: suggestFrom("users") } }, ["login"]);
  const send = (/** @type {Json} */ { login }) => relate({ type: "user", name: login }, { type: noun, id: one.id });
  const add = () => ask(`Add a user to ${one.name}`, { schema, submit: "Add", send });
  /** @type {Rows} */
  const load = (cursor) => identity.get(inRealm`/users`, { [noun]: one.id, limit: 10, cursor });
  const rows = await paged(load, (users) => table(users, columnsFor("users").slice(0, 2), "No user yet."));
  return card(kind === "groups" ? "Members" : "Holders", rows, may("manage-identities") && button("Add user", add));
}
