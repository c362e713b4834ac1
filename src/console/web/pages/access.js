// An identity's roles, groups and permissions, and where each comes from.

import { identity } from "../api.js";
import { ask, confirming, fieldsOf } from "../forms.js";
import { href, inRealm, may, session } from "../session.js";
import { button, card, link, paged, table } from "../widgets.js";

/** @param {string} kind @returns {(start: string) => Promise<string[]>} */
export function suggestFrom(kind) {
  return async (start) =>
    (await identity.get(inRealm`/${kind}`, { name_prefix: start, limit: 10 })).items.map(
      (/** @type {Json} */ one) => one.name,
    );
}

/**
 * Gives a role or a group.
 * @param {Json} subject
 * @param {Json} object
 * @param {string} [qualifier]
 */
export function relate(subject, object, qualifier) {
  return identity.post(inRealm`/relationships`, {
    type: object.type === "group" ? "membership" : "grant",
    subject,
    object,
    qualifier,
  });
}

/** @param {Json} one @param {Json} profile An account has one. */
export async function rolesOf(one, profile) {
  const own = async () =>
    (await relationships(one, "grant")).map((grant) => ({
      role: grant.object,
      qualifier: grant.qualifier,
      granted_to: grant.subject,
      relationship: grant.id,
    }));
  const schema = fieldsOf(
    {
      role: { suggest: suggestFrom("roles") },
      qualifier: { description: "Limits it to one organization, for example." },
    },
    ["role"],
  );
  const send = (/** @type {Json} */ { role, qualifier }) =>
    relate({ id: one.id }, { type: "role", name: role }, qualifier);
  const grant = () => ask(`Grant a role to ${one.name}`, { schema, submit: "Grant", send });
  const rows = table(
    profile ? profile.roles : await own(),
    [
      [
        "Role",
        (held) => [
          linkTo(held.role),
          held.qualifier && ` [${held.qualifier}]`,
          held.in_group && [" in ", linkTo(held.in_group)],
        ],
      ],
      ["From", (held) => source(one, held.granted_to)],
      ["", (held) => held.granted_to.id === one.id && unrelating("Revoke", held.role.name, held.relationship)],
    ],
    "No role yet.",
  );
  return card("Roles", rows, may("manage-identities") && button("Grant role", grant));
}

/** @param {Json} account @param {Json} profile */
export async function groupsOf(account, profile) {
  const direct = await relationships(account, "membership");
  const membership = (/** @type {Json} */ group) => direct.find(({ object }) => object.id === group.id);
  const schema = fieldsOf({ group: { suggest: suggestFrom("groups") } }, ["group"]);
  const send = (/** @type {Json} */ { group }) => relate({ id: account.id }, { type: "group", name: group });
  const join = () => ask(`Add ${account.name} to a group`, { schema, submit: "Add", send });
  const rows = table(
    profile.groups,
    [
      ["Group", linkTo],
      ["From", (group) => (membership(group) ? "Direct" : "Another group")],
      ["", (group) => unrelating("Leave", group.name, membership(group)?.id)],
    ],
    "No group yet.",
  );
  return card("Groups", rows, may("manage-identities") && button("Add to group", join));
}

/** @param {Json} one @param {boolean | undefined} isAccount Then those that it has through others are listed too. */
export async function permissionsOf(one, isAccount) {
  const on = (/** @type {Json} */ { resource, qualifier, partition }) =>
    [resource?.type, resource?.id, qualifier && `[${qualifier}]`, partition !== session.realm && `in ${partition}`]
      .filter(Boolean)
      .join(" ");
  const revoke = (/** @type {Json} */ { id, operation }) =>
    id &&
    may("manage-permissions") &&
    confirming("Revoke", operation, "It stops counting at once.", () => identity.delete(inRealm`/permissions/${id}`));
  /** @type {Rows} */
  const load = async (cursor) => {
    const page = await identity.get(inRealm`/permissions`, { assignee: one.id, limit: 25, cursor });
    const held = isAccount && !cursor ? (await identity.get(inRealm`/accounts/${one.id}/permissions`)).items : [];
    const others = held.filter(
      (/** @type {Json} */ { through, partition }) => through.id !== one.id || partition !== session.realm,
    );
    return { ...page, items: [...others, ...page.items] };
  };
  const rows = await paged(load, (all) =>
    table(
      all,
      [
        ["May", (held) => held.operation],
        ["On", on],
        ["From", (held) => source(one, held.through ?? held.assignee)],
        ["", revoke],
      ],
      "No permission yet.",
    ),
  );
  return card("Permissions", rows, may("manage-permissions") && button("Give permission", () => givePermission(one)));
}

/** @param {Json} one */
async function givePermission(one) {
  /** @type {Json[]} */
  const types = (await identity.get(inRealm`/resource-types`)).items.filter(
    (/** @type {Json} */ { name }) => !name.startsWith("palisade"),
  );
  const all = [
    ...session.me.realms[session.realm].map((/** @type {string} */ right) => ["palisade", right]),
    ...(session.me.administrator && session.realm === "default" ? [["palisade-server", "administer"]] : []),
    ...types.flatMap(({ name, operations }) =>
      operations.map((/** @type {Json} */ operation) => [name, operation.name]),
    ),
  ];
  const schema = fieldsOf(
    {
      operation: {
        enum: all,
        labels: all.map((pair) => pair.join(": ")),
        description: "Those on `palisade` are rights over this realm.",
      },
      id: { title: "Resource", description: "Its ID. Leave it empty for the type itself." },
      every_instance: { type: "boolean", title: "For every resource of the type" },
    },
    ["operation"],
  );
  const send = (/** @type {Json} */ { operation: [type, operation], ...resource }) =>
    identity.post(inRealm`/permissions`, {
      assignee: { id: one.id },
      resource: { type, ...resource },
      operations: [operation],
    });
  ask(`Give ${one.name} a permission`, { schema, submit: "Give", send });
}

/** @param {Json} subject @param {string} type @returns {Promise<Json[]>} */
async function relationships(subject, type) {
  return (await identity.get(inRealm`/relationships`, { type, subject: subject.id, limit: 1000 })).items;
}

/** @param {Json} one @param {Json} holder */
function source(one, holder) {
  return holder.id === one.id ? "Direct" : [`The ${holder.type} `, linkTo(holder)];
}

/** @param {Json} reference */
function linkTo({ id, type, name, partition }) {
  const isShown = name && ["user", "agent", "group", "role"].includes(type);
  return isShown ? link(name, href("realms", partition, `${type}s`, id)) : name || "(not visible to you)";
}

/** @param {string} label @param {string} name @param {string | undefined} id */
function unrelating(label, name, id) {
  return (
    id &&
    may("manage-identities") &&
    confirming(label, name, "New tokens will no longer have what comes with it.", () =>
      identity.delete(inRealm`/relationships/${id}`),
    )
  );
}
