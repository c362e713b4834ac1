// A version's policies, a form for each, and the chain that they make with a plan's.

import { manager, path } from "../api.js";
import { h } from "../dom.js";
import { resolve } from "../fields.js";
import { ask, confirming, fieldsOf } from "../forms.js";
import { button, card, code, dialog, notify, refresh, table } from "../widgets.js";

/** @param {Opened} opened */
export async function policies(opened) {
  const { url, isEditable } = opened;
  /** @type {Json[]} */
  const all = await manager.get(`${url}/policies`);
  const move = async (/** @type {Json} */ policy, /** @type {number} */ to) => {
    await manager.post(`${url}/reorderPolicies`, {
      policies: all.filter((other) => other !== policy).toSpliced(to, 0, policy),
    });
    notify(`${policy.name} is now number ${to + 1}.`);
    refresh();
  };
  const buttons = (/** @type {Json} */ policy) => {
    const [at, about] = [all.indexOf(policy), policy.name];
    if (!isEditable) return button("Show", () => show(url, policy), { about });
    return [
      at > 0 && button("Up", () => move(policy, at - 1), { about }),
      at < all.length - 1 && button("Down", () => move(policy, at + 1), { about }),
      button("Edit", () => edit(url, policy), { about }),
      confirming("Remove", about, "Its settings are lost.", () => manager.delete(`${url}/policies/${policy.id}`)),
    ];
  };
  const rows = table(
    all,
    [
      ["Policy", (policy) => [`${all.indexOf(policy) + 1}. ${policy.name}`, h("small", {}, policy.description)]],
      ["", buttons],
    ],
    isEditable ? "It has none. Choose “Add policy” to limit, check or change calls." : "It has none.",
  );
  return [
    card("Policies", rows, isEditable && button("Add policy", () => choose(url), { kind: "primary" })),
    await chains(opened, all),
  ];
}

/** @param {Opened} opened @param {Json[]} own */
function chains({ url, version }, own) {
  return Promise.all(
    (version.plans ?? []).map(async (/** @type {Json} */ { planId }) => {
      const chain = await manager.get(url + path`/plans/${planId}/policyChain`);
      const step = (/** @type {Json} */ { id, name }) =>
        h("li", {}, name, own.some((policy) => policy.id === id) ? " (this API)" : " (the plan)");
      const steps = h(
        "ol",
        { class: "steps" },
        h("li", {}, "The client's own policies"),
        chain.policies.map(step),
        h("li", {}, "The backend"),
      );
      return card(`A call through ${planId}`, [steps, h("small", {}, "The answer passes them in the reverse order.")]);
    }),
  );
}

/** @param {string} url */
async function choose(url) {
  const pick = (/** @type {Json} */ kind) =>
    configure(kind, {}, "Add", (configuration) =>
      manager.post(`${url}/policies`, { definitionId: kind.id, configuration }),
    ).then(() => chooser.close());
  const chooser = dialog(
    "Add a policy",
    table(
      await manager.get("/policyDefs"),
      [
        ["Policy", (kind) => [kind.name, h("small", {}, kind.description)]],
        ["", (kind) => button("Choose", () => pick(kind), { about: kind.name })],
      ],
      "An administrator has removed them all.",
    ),
  );
}

/** @param {string} url @param {Json} policy */
async function edit(url, { id }) {
  const { definition, configuration } = await manager.get(`${url}/policies/${id}`);
  await configure(definition, JSON.parse(configuration || "{}"), "Save", (changed) =>
    manager.put(`${url}/policies/${id}`, { configuration: changed }),
  );
}

/** @param {string} url @param {Json} policy */
async function show(url, { id, name }) {
  const { configuration } = await manager.get(`${url}/policies/${id}`);
  dialog(name, code(JSON.stringify(JSON.parse(configuration || "{}"), null, 2)));
}

/**
 * @param {Json} kind
 * @param {Json} value
 * @param {string} submit
 * @param {(configuration: string) => Promise<unknown>} save
 */
async function configure(kind, value, submit, save) {
  // A kind that only a remote gateway has comes with no schema.
  const schema = await manager.get(path`/policyDefs/${kind.id}/schema`).catch(() => undefined);
  const known = schema ? resolve(schema, schema).properties : {};
  // The form would not show a field under one of its older names.
  const form =
    schema && Object.keys(value ?? {}).every((name) => Object.hasOwn(known, name))
      ? { schema, value, send: (/** @type {Json} */ filled) => save(JSON.stringify(filled)) }
      : {
          schema: fieldsOf({ text: { title: "Configuration", format: "multiline" } }, ["text"]),
          value: { text: JSON.stringify(value, null, 2) },
          send: (/** @type {Json} */ { text }) => save(text),
        };
  ask(kind.name, { ...form, intro: kind.description, submit });
}
