// What a token says, and why it is valid or not.

import { own } from "../api.js";
import { fill, h } from "../dom.js";
import { fieldsOf, form } from "../forms.js";
import { inRealm } from "../session.js";
import { badge, card, code, columns, facts, heading, messageOf, table, time } from "../widgets.js";

const SCHEMA = fieldsOf(
  {
    token: {
      format: "multiline",
      description: "A JWT, a SAML assertion or a SAML 2.0 response, as it is or in base64. It is not stored.",
    },
    audience: { description: "Checks that it is for this party.", rare: true },
    recipient: { description: "Checks that it is addressed there.", rare: true },
    certificate: { description: "As PEM, for a token of another issuer.", rare: true },
  },
  ["token"],
);

/** @type {Page} */
export async function inspector() {
  const result = h("div");
  const send = async (/** @type {Json} */ value) => {
    fill(result);
    const { valid, checks, claims, text } = await own.post(inRealm`/inspections`, value);
    const outcome = (/** @type {Json} */ { result }) =>
      badge(result, result === "passed" ? "good" : result === "failed" ? "bad" : "");
    const rows = table(
      checks,
      [
        ["Check", (check) => messageOf(check.name)],
        ["Result", outcome],
        ["Why", (check) => messageOf(check.detail)],
      ],
      "",
    );
    const isSigned = checks.some(
      (/** @type {Json} */ check) => check.name === "signature" && check.result === "passed",
    );
    fill(
      result,
      h(
        "p",
        { class: `message ${valid ? "good" : "bad"}`, role: "alert" },
        valid ? "The token has passed every check that was made." : "The token is not valid.",
      ),
      columns(
        card("Checks", rows),
        claims && card(isSigned ? "Claims" : "Claims, which are not to be believed", claimsOf(claims)),
      ),
      text && card("Decoded", code(indented(text))),
    );
  };
  return [
    heading("Token inspector"),
    h("section", { class: "card" }, form({ schema: SCHEMA, submit: "Inspect", send })),
    result,
  ];
}

/** @param {Json} claims */
export function claimsOf(claims) {
  const attributes = claims.attributes.map((/** @type {[string, string[]]} */ [name, values]) => [
    name,
    values.join(", "),
  ]);
  return [
    facts([
      ["Subject", claims.subject],
      ["Issuer", claims.issuer],
      ["Audience", claims.audiences.flat().join(", ")],
      ["Recipient", claims.recipient],
      ["Issued", time(claims.issued_at)],
      ["Expires", time(claims.expires_at)],
      ["Acting for the subject", claims.actors?.join(", ")],
    ]),
    // Apart from those, so that an attribute cannot pose as the subject.
    table(
      attributes,
      [
        ["Attribute", ([name]) => name],
        ["Values", ([, values]) => values],
      ],
      "It has no attributes.",
    ),
  ];
}

/** Puts XML's elements on lines of their own, for reading only. @param {string} text */
export function indented(text) {
  if (!text.startsWith("<")) return text;
  let depth = 0;
  return text
    .split(/(?<=>)\s*(?=<)/)
    .map((line) => {
      if (line.startsWith("</")) depth = Math.max(depth - 1, 0);
      const shown = "  ".repeat(Math.min(depth, 20)) + line;
      if (!/<[/?!]|\/>$/.test(line)) depth += 1;
      return shown;
    })
    .join("\n");
}
