// What is happening in a realm, and what needs attention.

import { own, path } from "../api.js";
import { CALLS, chart, overPeriod } from "../chart.js";
import { fill, h } from "../dom.js";
import { inRealm, may, realmHref, session } from "../session.js";
import { badge, card, columns, empty, heading, link, problem, table, time, warning } from "../widgets.js";
import { health } from "./directories.js";

/** @type {Page} */
export async function overview() {
  return [
    heading("Overview", { lead: `The realm ${session.realm}` }),
    session.me.warning && warning(session.me.warning),
    may("view-audit") && (await overPeriod([1, 7], charts)),
    columns(
      may("view") && card("Certificates that expire first", await certificates()),
      session.me.administrator && card("Directories", directories()),
    ),
  ];
}

/** @param {number} days */
async function charts(days) {
  const { points, has_calls } = await own.get(inRealm`/activity`, { days });
  const isNew =
    points.every((/** @type {Json} */ point) => point.issued === 0) &&
    may("manage-identities") &&
    may("manage-parties");
  const steps = h(
    "ol",
    { class: "steps" },
    h("li", {}, link("Add a user", realmHref("users")), ", or connect a directory."),
    h("li", {}, link("Add a relying party", realmHref("parties")), ": the service or application that tokens are for."),
    h("li", {}, "Give it this realm's ", link("addresses and certificate", realmHref("keys")), "."),
  );
  return [
    columns(
      chart("Tokens issued", points, [["Tokens", "first", (point) => point.issued]]),
      chart("Failed sign-ins", points, [["Failures", "third", (point) => point.failed_sign_ins]]),
      has_calls && chart("Gateway calls", points, CALLS),
    ),
    isNew && card("To a first token", steps),
  ];
}

async function certificates() {
  const left = (/** @type {Json} */ { expires_at }) => {
    const days = Math.floor((Date.parse(expires_at) - Date.now()) / 86_400_000);
    return days < 0 ? badge("Expired", "bad") : badge(`${days.toLocaleString()} days`, days < 45 ? "warning" : "good");
  };
  const all = await own.get(inRealm`/certificates`);
  return table(
    all,
    [
      ["Of", (one) => one.owner],
      ["Expires", (one) => time(one.expires_at, false)],
      ["Left", left],
    ],
    "This realm has no certificate.",
  );
}

/** The page does not wait for them, since one that is down is slow to say so. */
function directories() {
  const place = h("div", {}, empty("Checking…"));
  const advice = [
    "Accounts are kept in Palisade. You can also ",
    link("connect a directory", realmHref("directories")),
    ".",
  ];
  const realm = path`/realms/${session.realm}`;
  own
    .get(`${realm}/directories`)
    .then(
      (all) =>
        table(
          all,
          [
            ["Name", (one) => one.name],
            ["Health", (one) => health(realm, one.name)],
          ],
          advice,
        ),
      problem,
    )
    .then((content) => fill(place, content));
  return place;
}
