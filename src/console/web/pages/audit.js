// The audit log, and exporting it.

import { identity } from "../api.js";
import { fill, h } from "../dom.js";
import { fieldsOf, form } from "../forms.js";
import { inRealm, session } from "../session.js";
import { badge, button, dialog, download, heading, notify, paged, table, time } from "../widgets.js";

const MOST_EXPORTED = 100_000;
const EXPORTED = ["at", "actor", "source", "action", "target", "succeeded", "detail"];
const ACTIONS = [
  "sign-in",
  "token.issue",
  "token.renew",
  "token.cancel",
  "user.create",
  "user.update",
  "user.remove",
  "key.rotate",
];

const FILTERS = fieldsOf({
  actor: { default: "realm/login" },
  action: { suggest: async () => ACTIONS },
  target: {},
  succeeded: { title: "Outcome", enum: [true, false], labels: ["Done", "Refused"] },
  source: { title: "Address", rare: true },
  since: { format: "date-time", rare: true },
  until: { format: "date-time", rare: true },
});

/** @type {Page} */
export async function audit() {
  const results = h("div");
  let filters = {};
  const send = async (/** @type {Json} */ value) => {
    fill(
      results,
      await paged(
        (cursor) => identity.get(inRealm`/audit-events`, { ...value, limit: 25, cursor }),
        (events) =>
          table(
            events,
            [
              ["When", (event) => time(event.at)],
              ["Actor", (event) => [event.actor, h("small", {}, event.source)]],
              ["Action", (event) => event.action],
              ["Target", (event) => [event.target, h("small", {}, event.detail)]],
              [
                "Outcome",
                (event) =>
                  event.succeeded ? badge("Done", "good") : [badge("Refused", "bad"), h("small", {}, event.code ?? "")],
              ],
            ],
            "No event matches. A filter must match its whole field.",
          ),
      ),
    );
    filters = value;
  };
  await send({});
  return [
    heading("Audit log", {
      lead: "The newest event comes first.",
      actions: button("Export CSV", () => exportAll(filters)),
    }),
    h("section", { class: "card filters" }, form({ schema: FILTERS, submit: "Filter", send })),
    h("section", { class: "card" }, results),
  ];
}

/** @param {Json} filters */
async function exportAll(filters) {
  const [url, name, rows] = [inRealm`/audit-events`, `audit-${session.realm}.csv`, [EXPORTED]];
  let cursor;
  do {
    const page = await identity.get(url, { ...filters, limit: 1000, cursor });
    rows.push(...page.items.map((/** @type {Json} */ event) => EXPORTED.map((name) => String(event[name]))));
    cursor = page.next;
  } while (cursor && rows.length <= MOST_EXPORTED);
  // Without the mark, Excel takes the file for its own code page.
  download(name, ["\ufeff", ...rows.map((row) => `${row.map(cell).join(",")}\r\n`)]);
  if (cursor)
    dialog(
      "The file is not complete",
      h("p", {}, `It has the newest ${MOST_EXPORTED.toLocaleString()} events. Set “Until” for the rest.`),
    );
  else notify(`Exported ${rows.length - 1} events.`);
}

/**
 * An apostrophe keeps a spreadsheet from reading a formula. One goes wherever a cell could begin, since a program that
 * splits at semicolons or tabs does not see our quotes.
 * @param {string} text
 */
function cell(text) {
  return `"${text.replace(/(^|[,;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'").replaceAll('"', '""')}"`;
}
