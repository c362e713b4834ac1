// Adding accounts from a spreadsheet.

import { base64, own } from "../api.js";
import { fill, h } from "../dom.js";
import { fieldsOf, form } from "../forms.js";
import { inRealm, realmHref } from "../session.js";
import { button, card, heading, notify, table } from "../widgets.js";

const SCHEMA = fieldsOf(
  {
    file: {
      title: "CSV file",
      format: "file",
      description:
        "Columns: `login`, and any of `password`, `password_hash`, `first_name`, `last_name`, `email`, `enabled`, " +
        "`expires_at`, `roles`, `groups`, `type` and `attribute:NAME`. " +
        "Or the user export of Active Directory, Entra ID, Google Workspace or Okta. " +
        "Up to 1,000 rows; `palisade import csv` takes more.",
    },
    update: { type: "boolean", title: "Change accounts that exist" },
    encoding: { title: "Code page", description: "Such as `windows-1252`, if the file is not Unicode.", rare: true },
    columns: {
      title: "Meanings of columns",
      description: "Such as `Staff no=login`, as for `--column`.",
      type: "array",
      items: { type: "string" },
      rare: true,
    },
    ignored_columns: { title: "Columns to leave out", type: "array", items: { type: "string" }, rare: true },
    date_format: { title: "Date format", description: "`dmy`, `mdy`, or a pattern like `DD/MM/YY`.", rare: true },
  },
  ["file"],
);

/** @type {Page} */
export async function importAccounts() {
  const preview = h("div");
  const send = async (/** @type {Json} */ { file, ...options }) => {
    fill(preview);
    const request = { ...options, file: await base64(file) };
    const rehearsal = await own.post(inRealm`/account-imports`, { ...request, dry_run: true });
    const { added, existing, sample, left_out: leftOut } = rehearsal;
    const store = async () => {
      await own.post(inRealm`/account-imports`, request);
      notify(`Imported: ${added} added, ${existing} changed.`);
      location.assign(realmHref("users"));
    };
    const rows = table(
      sample,
      [
        ["Login", (row) => row.login],
        ["Name", (row) => row.name],
        ["E-mail", (row) => row.email],
        ["Roles", (row) => row.roles.join(", ")],
        ["Groups", (row) => row.groups.join(", ")],
        ["Password", (row) => (row.has_password ? "Yes" : "No")],
      ],
      "The file has no rows.",
    );
    const summary = h(
      "p",
      { class: "lead", role: "status" },
      `${added} to add and ${existing} to change. Nothing is stored yet. These are the first rows.`,
    );
    const notes = leftOut.map((/** @type {string} */ what) => h("p", {}, `Left out: ${what}.`));
    const parts = [summary, ...notes, rows];
    fill(preview, card("Preview", parts, sample.length > 0 && button("Import", store, { kind: "primary" })));
  };
  const choice = form({ schema: SCHEMA, submit: "Preview", send });
  // What is imported must be what was shown.
  choice.addEventListener("input", () => fill(preview));
  return [
    heading("Import accounts", { lead: "All rows are stored, or none.", up: ["Users", realmHref("users")] }),
    card("File", choice),
    preview,
  ];
}
