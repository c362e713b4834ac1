// Forms that send what they hold, and put the server's objection beside the field that it is about.

import { identity } from "./api.js";
import { fill, h } from "./dom.js";
import { object } from "./fields.js";
import { button, dialog, messageOf, problem, refresh } from "./widgets.js";

/**
 * @typedef {object} Form
 * @property {Json} schema
 * @property {Json} [value]
 * @property {Content} [intro]
 * @property {string} submit The button's label.
 * @property {boolean} [isDangerous]
 * @property {(value: Json) => Promise<unknown>} send
 */

/** @param {Form} parts @param {Content} [otherButtons] */
export function form({ schema, value = {}, intro, submit, isDangerous, send }, otherButtons) {
  const fields = object(schema, value, schema);
  const failure = h("div");
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    if (press.hasAttribute("aria-busy")) return;
    /** @type {Map<string, import("./fields.js").Spot>} */
    const spots = new Map();
    const filled = fields.read("", spots);
    const missing = [...spots.values()].filter((spot) => spot.isMissing).reverse();
    fill(failure);
    if (missing.length > 0) return missing.forEach((spot) => spot.complain("This is needed."));
    press.setAttribute("aria-busy", "true");
    await send(filled).catch((error) => complain(error, spots) || fill(failure, problem(error)));
    press.removeAttribute("aria-busy");
  };
  const press = h("button", { class: isDangerous ? "primary danger" : "primary" }, submit);
  return h(
    "form",
    { novalidate: true, onsubmit },
    intro && h("p", { class: "lead" }, intro),
    fields.node,
    failure,
    h("div", { class: "actions" }, otherButtons, press),
  );
}

/**
 * A form in a dialog. Afterwards the page is loaded again.
 * @param {string} title
 * @param {Form} parts
 */
export function ask(title, parts) {
  const send = (/** @type {Json} */ value) =>
    parts.send(value).then(() => {
      element.close();
      refresh();
    });
  const element = dialog(
    title,
    form(
      { ...parts, send },
      button("Cancel", () => element.close()),
    ),
    true,
  );
}

/**
 * A button that asks before it acts.
 * @param {string} label @param {string} about @param {string} consequence @param {() => Promise<unknown>} send
 */
export function confirming(label, about, consequence, send, isDangerous = true) {
  const open = () =>
    ask(`${label} ${about}?`, { schema: fieldsOf({}), intro: consequence, submit: label, isDangerous, send });
  return button(label, open, { kind: isDangerous ? "danger" : "primary", about });
}

/**
 * A schema for an object. A field with no type is text.
 * @param {Record<string, Json>} fields
 * @param {string[]} required
 */
export function fieldsOf(fields, required = []) {
  const given = Object.entries(fields).filter(([, schema]) => schema);
  return {
    properties: Object.fromEntries(given.map(([name, schema]) => [name, { type: "string", ...schema }])),
    required,
  };
}

/**
 * The REST API's own schema of an object.
 * @param {string} name
 * @param {Record<string, Json>} changes By field.
 */
export async function describedSchema(name, changes = {}) {
  const { components } = await identity.get("/openapi.json");
  const { properties, required } = components.schemas[name];
  const names = new Set([...Object.keys(changes), ...Object.keys(properties)]);
  const changed = [...names].map((field) => [field, { ...properties[field], ...changes[field] }]);
  return { properties: Object.fromEntries(changed), required, components };
}

/**
 * The server names a field by its path, or else in words.
 * @param {unknown} error
 * @param {Map<string, import("./fields.js").Spot>} spots
 */
function complain(error, spots) {
  const message = error instanceof Error ? error.message : "";
  const all = [...spots].sort(([one], [other]) => other.length - one.length);
  const plain = ` ${message.toLowerCase().replace(/'[^']*'/g, "")} `;
  const [path, spot] =
    all.find(([path]) => ` ${message}`.includes(` ${path}: `)) ??
    all.find(
      ([path, { title }]) =>
        !/[.[]/.test(path) && [path, title].some((word) => plain.includes(` ${word.toLowerCase()} `)),
    ) ??
    [];
  spot?.complain(messageOf(message.split(`${path}: `).at(-1)));
  return spot !== undefined;
}
