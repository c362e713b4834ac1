// A realm's signing keys, and what a relying party must be told.

import { identity, own } from "../api.js";
import { h } from "../dom.js";
import { ask, confirming, fieldsOf } from "../forms.js";
import { inRealm, may, session } from "../session.js";
import { badge, button, card, copyable, download, facts, heading, notify, table, time } from "../widgets.js";

const ROTATION = fieldsOf(
  {
    type: {
      enum: ["rsa2048", "rsa3072", "rsa4096", "p256"],
      labels: ["RSA, 2048 bits", "RSA, 3072 bits", "RSA, 4096 bits", "ECDSA, P-256"],
    },
    after: { title: "Signs after", description: "How long parties have to learn of it, such as `1d` or `2h`." },
  },
  ["type", "after"],
);

/** @type {Page} */
export async function keys() {
  const { items } = await identity.get(inRealm`/keys`);
  const intro = "The new key is published at once. The old one is trusted until its last token has ended.";
  const send = (/** @type {Json} */ value) => own.post(inRealm`/keys`, value);
  const rotate = () =>
    ask("Rotate the signing key", {
      schema: ROTATION,
      value: { type: "rsa2048", after: "1d" },
      intro,
      submit: "Rotate",
      send,
    });
  const buttons = (/** @type {Json} */ { id, state, certificate }) => [
    button("Download", () => download(`${session.realm}-${id.slice(0, 8)}.crt`, [certificate]), {
      about: `certificate ${id.slice(0, 8)}`,
    }),
    may("manage-realm") &&
      state !== "signing" &&
      confirming("Remove", `key ${id.slice(0, 8)}`, "All tokens that it has signed end at once.", () =>
        own.delete(inRealm`/keys/${id}`),
      ),
  ];
  const rows = table(
    items,
    [
      ["SHA-256", (key) => h("code", { title: key.id }, key.id.slice(0, 16))],
      ["State", (key) => badge(key.state, key.state === "signing" ? "good" : "")],
      ["Algorithm", (key) => key.algorithm],
      ["Signs from", (key) => time(key.signs_from)],
      ["Expires", (key) => time(key.expires_at)],
      ["", buttons],
    ],
    "Only a realm has keys.",
  );
  return [
    heading("Keys and addresses", {
      actions: may("manage-realm") && button("Rotate key", rotate, { kind: "primary" }),
    }),
    card("Signing keys", rows),
    await forTheOtherSide(),
  ];
}

export async function forTheOtherSide() {
  const [realm, { items }] = await Promise.all([identity.get(inRealm``), identity.get(inRealm`/keys`)]);
  const key = items.find((/** @type {Json} */ { state }) => state === "signing");
  const addresses = [
    ["SAML metadata", "saml/metadata"],
    ["SAML sign-in", "saml/sso"],
    ["SAML logout", "saml/slo"],
    ["WS-Federation", "wsfed"],
    ["Federation metadata", "wsfed/metadata"],
    ["WS-Trust", "sts"],
    ["OAuth token", "oauth/token"],
    ["JSON Web Keys", "oauth/jwks"],
  ].map(([name, end]) => [name, `${session.me.public_url}${inRealm``}/${end}`]);
  const all = [["Issuer", realm.issuer], ...addresses, ["Certificate's SHA-256", key.id]];
  const copy = () => navigator.clipboard.writeText(key.certificate).then(() => notify("Copied."));
  return card(
    "For the other side",
    facts(all.map(([name, text]) => [name, copyable(text, name)])),
    button("Copy certificate", copy),
  );
}
