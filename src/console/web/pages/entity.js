// A plan, an API or a client: its versions and their life cycle.

import { manager, path } from "../api.js";
import { CALLS, chart, overPeriod } from "../chart.js";
import { h } from "../dom.js";
import { ask, confirming, fieldsOf } from "../forms.js";
import { href, mayIn } from "../session.js";
import { badge, button, card, columns, empty, heading, notify, paged, table, tabs, time } from "../widgets.js";
import { contracts } from "./contracts.js";
import { offer } from "./offer.js";
import { policies } from "./policies.js";

/**
 * `begin` and `end` are each a label, apiman's action, and what follows from it.
 * @type {Record<string, {title: string, word: string, noun: string, advice: string, begin: string[], end?: string[]}>}
 */
export const KINDS = {
  apis: {
    title: "APIs",
    word: "api",
    noun: "API",
    advice: "There is none yet. Add one, and offer it to everyone or through a locked plan.",
    begin: [
      "Publish",
      "publishAPI",
      "The gateway will take calls for it. Unless it is public, this version can then no longer be changed.",
    ],
    end: ["Retire", "retireAPI", "The gateway will refuse all its calls, and this version cannot be published again."],
  },
  plans: {
    title: "Plans",
    word: "plan",
    noun: "plan",
    advice: "There is none yet. A plan holds the terms, such as a rate limit, on which clients use an API.",
    begin: ["Lock", "lockPlan", "APIs can then offer it. This version can no longer be changed."],
  },
  clients: {
    title: "Clients",
    word: "client",
    noun: "client",
    advice: "There is none yet. A client is a program that calls APIs with a key.",
    begin: ["Register", "registerClient", "Its keys will work, with the contracts and policies that it has now."],
    end: ["Unregister", "unregisterClient", "Its keys will stop working."],
  },
};

/** @param {string} organization @param {string} kind @param {string} id @param {string[]} rest A version and a tab. */
export async function entity(organization, kind, id, ...[chosen, tab]) {
  const base = path`/organizations/${organization}/${kind}/${id}`;
  const [one, versions] = await Promise.all([manager.get(base), manager.get(`${base}/versions`)]);
  const name = chosen ?? versions[0]?.version;
  const may = (/** @type {string} */ level) => mayIn(organization, KINDS[kind].word + level);
  const page = (/** @type {string[]} */ ...more) => href("organizations", organization, kind, id, ...more);
  const copy = () =>
    ask(`New version of ${one.name}`, {
      schema: fieldsOf(
        { version: {}, clone: name && { type: "boolean", title: `Start from a copy of ${name}`, default: true } },
        ["version"],
      ),
      submit: "Add",
      send: (value) =>
        manager
          .post(`${base}/versions`, { ...value, cloneVersion: name })
          .then(() => location.assign(page(value.version))),
    });
  const remove = () => manager.delete(base).then(() => location.assign(href("organizations", organization, kind)));
  const isInUse = versions.some((/** @type {Json} */ { status }) =>
    ["Locked", "Published", "Registered"].includes(status),
  );
  const actions = [
    may("Edit") && button("New version", copy),
    may("Admin") && !isInUse && confirming("Remove", one.name, "All its versions go with it.", remove),
  ];
  /** @type {[string, string]} */
  const up = [`${KINDS[kind].title} of ${one.organization.name}`, href("organizations", organization, kind)];
  if (!name)
    return [
      heading(one.name, { lead: one.description, actions, up }),
      empty("It has no version yet. Choose “New version”."),
    ];

  const url = base + path`/versions/${name}`;
  const version = await manager.get(url);
  const isFixed =
    version.status === "Locked" ||
    (kind === "apis" &&
      (version.status === "Retired" || (version.status === "Published" && !version.publicAPI && !version.hasChanged)));
  /** @type {Opened} */
  const opened = { kind, organization, url, version, may, isEditable: may("Edit") && !isFixed };
  const choice = h(
    "select",
    { "aria-label": "Version", onchange: () => location.assign(page(choice.value)) },
    versions.map((/** @type {Json} */ other) =>
      h("option", { value: other.version, selected: other.version === name }, `Version ${other.version}`),
    ),
  );
  const views = {
    Offer: kind === "apis" && (() => offer(opened)),
    ...(kind === "clients" && { Contracts: () => contracts(opened) }),
    Policies: may("View") && (() => policies(opened)),
    ...(kind === "apis" && may("View") && { Contracts: () => contracts(opened) }),
    Usage: kind === "apis" && may("View") && (() => overPeriod([1, 7, 30], (days) => usage(url, days))),
    Activity: may("View") && (() => activity(url)),
  };
  return [
    heading(one.name, {
      lead: [state(version), one.description],
      up,
      actions: [choice, actions, may("Admin") && steps(opened, id)],
    }),
    await tabs(views, tab, (to) => page(name, to)),
  ];
}

/** @param {string} url Of an organization or a version. */
export async function activity(url) {
  /** @type {Rows} */
  const load = async (page = 1) => {
    const { beans, totalSize } = await manager.get(`${url}/activity`, { page, count: 25 });
    return { items: beans, next: page * 25 < totalSize && page + 1 };
  };
  return card(
    "Activity",
    await paged(load, (events) =>
      table(
        events,
        [
          ["When", (event) => time(event.createdOn)],
          ["Who", (event) => event.who],
          ["What", (event) => event.what.replace(/(?<=.)[A-Z]/g, " $&")],
          ["Of", (event) => [event.entityType, event.entityId, event.entityVersion].filter(Boolean).join(" ")],
        ],
        "Nothing has happened yet.",
      ),
    ),
  );
}

/** @param {Json} version */
function state({ status, hasChanged }) {
  const tone = ["Locked", "Published", "Registered"].includes(status) ? "good" : status === "Retired" ? "bad" : "";
  return [
    badge(status === "AwaitingApproval" ? "Awaiting approval" : status, tone),
    hasChanged && badge("Has newer changes", "warning"),
  ];
}

const APPROVE = [
  "Approve",
  "publishAPI",
  "It is published as it is shown here, and may then reach any backend and set the identity headers. " +
    "Read its backend, its policies and those of its plans first.",
];

/** @param {Opened} opened @param {string} id */
function steps({ kind, organization, version }, id) {
  const { begin, end } = KINDS[kind];
  const step = (/** @type {string[]} */ [label, type, consequence]) => {
    const named = { organizationId: organization, entityId: id, entityVersion: version.version };
    const send = () => manager.post("/actions", { type, ...named, modifiedOn: version.modifiedOn });
    return confirming(
      label,
      `version ${version.version}`,
      consequence,
      () => send().then(() => notify("Done.")),
      type !== begin[1],
    );
  };
  const canBegin =
    version.hasChanged ||
    version.status === "Ready" ||
    version.status === { plans: "Created", clients: "Retired" }[kind];
  const first = version.canBeApproved ? APPROVE : canBegin && begin;
  return [end && ["Published", "Registered"].includes(version.status) && step(end), first && step(first)];
}

/** @param {string} url @param {number} days */
async function usage(url, days) {
  const period = { from: new Date(Date.now() - days * 86_400_000).toISOString(), interval: days > 1 ? "day" : "hour" };
  const [all, byClient, byPlan] = await Promise.all(
    ["responseStats", "clientResponseStats", "planResponseStats"].map(
      async (name) => (await manager.get(`${url}/metrics/${name}`, period)).data,
    ),
  );
  const counts = CALLS.map(([name, , count]) => /** @type {Column} */ ([name, ([, point]) => count(point)]));
  const by = (/** @type {string} */ what, /** @type {Json} */ data) =>
    card(
      `By ${what.toLowerCase()}`,
      table(Object.entries(data), [[what, ([id]) => id], ...counts], "No call with a key in this period."),
    );
  return [chart("Calls", all, CALLS), columns(by("Client", byClient), by("Plan", byPlan))];
}
