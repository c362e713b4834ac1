// The parts that pages are made of.

import { fill, h } from "./dom.js";

/** Loads the page again, after a change. */
export function refresh() {
  window.dispatchEvent(new Event("refresh"));
}

/** Says briefly what has happened, also to a screen reader. @param {string} text */
export function notify(text) {
  const note = h("p", {}, text);
  document.getElementById("notice")?.replaceChildren(note);
  setTimeout(() => note.remove(), 5000);
}

/** @param {string} title @param {{lead?: Content, actions?: Content, up?: [string, string]}} parts */
export function heading(title, { lead, actions, up } = {}) {
  return h(
    "div",
    { class: "heading" },
    h(
      "div",
      {},
      up && h("a", { class: "up", href: up[1] }, up[0]),
      h("h1", { tabindex: -1 }, title),
      lead && h("p", { class: "lead" }, lead),
    ),
    h("div", { class: "actions" }, actions),
  );
}

/** @param {string} title @param {Content} content @param {Content} [actions] */
export function card(title, content, actions) {
  const head = h("div", { class: "heading" }, h("h2", {}, title), h("div", { class: "actions" }, actions));
  return h("section", { class: "card" }, head, content);
}

/** @param {Content[]} cards */
export function columns(...cards) {
  return h("div", { class: "columns" }, cards);
}

/** @param {Content[]} content What to do first. */
export function empty(...content) {
  return h("p", { class: "empty" }, content);
}

/** @param {unknown} error */
export function messageOf(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** @param {unknown} error */
export function problem(error) {
  return h("p", { class: "message bad", role: "alert" }, messageOf(error));
}

/** @param {string} text */
export function warning(text) {
  return h("p", { class: "message warning", role: "note" }, `${messageOf(text)}.`);
}

/**
 * It cannot be pressed again while it works.
 * @param {string} label @param {() => unknown} action
 * @param {{kind?: string, about?: string}} options `about` tells it from its like in other rows.
 */
export function button(label, action, { kind = "", about } = {}) {
  const press = async () => {
    if (element.hasAttribute("aria-busy")) return;
    element.setAttribute("aria-busy", "true");
    await Promise.resolve()
      .then(action)
      .catch((error) => dialog("That did not work", problem(error)));
    element.removeAttribute("aria-busy");
  };
  const element = h(
    "button",
    { type: "button", class: kind, "aria-label": about && `${label} ${about}`, onclick: press },
    label,
  );
  return element;
}

/** @param {string} title @param {Content} content @param {boolean} hasButtons */
export function dialog(title, content, hasButtons = false) {
  const element = h("dialog", { "aria-label": title }, h("h2", {}, title), content);
  if (!hasButtons)
    element.append(
      h(
        "div",
        { class: "actions" },
        button("Close", () => element.close()),
      ),
    );
  element.addEventListener("close", () => element.remove());
  document.body.append(element);
  window.addEventListener("hashchange", () => element.close(), { once: true });
  element.showModal();
  return element;
}

/** @param {Content} text @param {string} address */
export function link(text, address) {
  return h("a", { href: address }, text);
}

/** @param {string} text @param {"good" | "bad" | "warning" | ""} tone */
export function badge(text, tone = "") {
  return h("span", { class: `badge ${tone}` }, text);
}

/** @param {string | null | undefined} instant */
export function time(instant, withClock = true) {
  const timeStyle = withClock ? "medium" : undefined;
  const shown = instant && new Date(instant).toLocaleString([], { dateStyle: "medium", timeStyle });
  return instant && h("time", { datetime: instant }, shown);
}

/** Those with no value are left out. @param {[string, Content][]} pairs */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => (Array.isArray(value) ? value.length > 0 : value));
  return h(
    "dl",
    {},
    given.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}

/** @param {string} text @param {string} about */
export function copyable(text, about) {
  const copy = () => navigator.clipboard.writeText(text).then(() => notify("Copied."));
  return h("span", { class: "copyable" }, h("code", {}, text), button("Copy", copy, { about }));
}

/** @param {string} text */
export function code(text) {
  return h("pre", { tabindex: 0 }, text);
}

/** @param {string} name @param {BlobPart[]} parts */
export function download(name, parts) {
  const address = URL.createObjectURL(new Blob(parts, { type: "application/octet-stream" }));
  h("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

/**
 * On a narrow screen each row becomes a block.
 * @param {Json[]} rows
 * @param {Column[]} all
 * @param {Content} ifEmpty
 */
export function table(rows, all, ifEmpty) {
  if (rows.length === 0) return empty(ifEmpty);
  const head = all.map(([name]) => h("th", { scope: "col" }, name || h("span", { class: "unseen" }, "Actions")));
  const cells = (/** @type {Json} */ row) =>
    all.map(([name, cell]) => {
      const element = h("td", { "data-name": name }, cell(row));
      // Otherwise a long text in one column makes the words of the others break.
      element.classList.toggle("short", !/\S{30}/.test(element.textContent));
      return element;
    });
  return h(
    "table",
    {},
    h("thead", {}, h("tr", {}, head)),
    h(
      "tbody",
      {},
      rows.map((row) => h("tr", {}, cells(row))),
    ),
  );
}

/**
 * One page of a list at a time, which is all that is asked of the server.
 * @param {Rows} load
 * @param {(rows: Json[]) => Content} draw
 */
export async function paged(load, draw) {
  const element = h("div", { tabindex: -1 });
  /** @param {Json[]} cursors Those that have led to this page. */
  const turnTo = async (cursors) => {
    const { items, next } = await load(cursors.at(-1));
    const step = (/** @type {string} */ label, /** @type {Json[]} */ to) =>
      button(label, () => turnTo(to).then(() => element.focus()));
    const steps = [
      cursors.length > 0 && step("Previous", cursors.slice(0, -1)),
      next && step("Next", [...cursors, next]),
    ];
    fill(
      element,
      draw(items),
      steps.some(Boolean) && h("div", { class: "actions pager" }, `Page ${cursors.length + 1}`, steps),
    );
  };
  await turnTo([]);
  return element;
}

/** @param {string} label @param {(text: string) => Promise<Content>} find */
export async function searchable(label, find) {
  const results = h("div", {}, await find(""));
  let timer = 0;
  const search = async () => {
    const text = input.value;
    const found = await find(text.trim()).catch(problem);
    if (text === input.value) fill(results, found);
  };
  const soon = () => {
    clearTimeout(timer);
    timer = setTimeout(search, 200);
  };
  const input = h("input", { type: "search", "aria-label": label, placeholder: label, oninput: soon });
  return h("section", { class: "card" }, input, results);
}

/**
 * The links to some views, and the one that is chosen, or else the first.
 * @param {Record<string, false | (() => Promise<Content>)>} views By title.
 * @param {string | undefined} chosen @param {(name: string) => string} addressOf
 */
export async function tabs(views, chosen, addressOf) {
  const titles = Object.keys(views).filter((title) => views[title]);
  const current = titles.find((title) => title.toLowerCase() === chosen) ?? titles[0];
  const links = titles.map((title) =>
    h("a", { href: addressOf(title.toLowerCase()), "aria-current": title === current && "page" }, title),
  );
  const view = views[current];
  return [h("nav", { class: "tabs", "aria-label": "Sections" }, links), view && (await view())];
}
