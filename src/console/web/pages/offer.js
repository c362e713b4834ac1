// Where a version of an API is, on what terms it can be had, and its definition.

import { manager, path } from "../api.js";
import { h } from "../dom.js";
import { ask, confirming, fieldsOf } from "../forms.js";
import { mayIn } from "../session.js";
import { button, card, code, columns, copyable, dialog, empty, facts, table } from "../widgets.js";

export const BACKEND = {
  endpoint: { title: "Backend URL", description: "Where the gateway sends calls." },
  endpointType: { title: "Type", enum: ["rest", "soap"], labels: ["REST", "SOAP"] },
};

const DISCOVERABILITY = {
  title: "Listed for",
  enum: ["ORG_MEMBERS", "FULL_PLATFORM_MEMBERS"],
  labels: ["This organization", "Everyone who signs in"],
};
const PROPERTIES = [
  "authorization.type",
  "basic-auth.username",
  "basic-auth.password",
  "timeouts.connect",
  "timeouts.read",
];

/** @param {Opened} opened */
export async function offer(opened) {
  const { url, version, isEditable } = opened;
  const address = version.status === "Published" && (await manager.get(`${url}/endpoint`)).managedEndpoint;
  const listed = (/** @type {Json} */ { discoverability }) =>
    DISCOVERABILITY.labels[Number(discoverability !== "ORG_MEMBERS")];
  const backend = facts([
    ["Gateway address", address && copyable(address, "address")],
    ["Backend URL", version.endpoint],
    ["Type", version.endpointType?.toUpperCase()],
    ["Gateways", version.gateways?.map((/** @type {Json} */ one) => one.gatewayId).join(", ")],
    ["Needs a key", version.publicAPI ? `No. It is listed for: ${listed(version).toLowerCase()}` : "Yes"],
  ]);
  const plans = table(
    version.plans,
    [
      ["Plan", (plan) => `${plan.planId} ${plan.version}`],
      ["Listed for", listed],
      ["Approval", (plan) => (plan.requiresApproval ? "Needed" : "Not needed")],
    ],
    "It offers no plan. To publish it, offer a locked plan or make it public.",
  );
  return [
    columns(
      card("Backend", backend, isEditable && button("Edit", () => editBackend(opened), { about: "backend" })),
      card("Plans", plans, isEditable && button("Edit", () => editPlans(opened), { about: "plans" })),
    ),
    definition(opened),
  ];
}

/** @param {string} url Of the version. */
export async function showDefinition(url) {
  const text = await manager.get(`${url}/definition`);
  dialog("Definition", code(typeof text === "string" ? text : JSON.stringify(text, null, 2)));
}

/** @param {Opened} opened */
async function editBackend({ url, version }) {
  /** @type {Json[]} */
  const gateways = await manager.get("/gateways");
  const gateway = fieldsOf(
    { gatewayId: { title: "Gateway", enum: gateways.map((one) => one.id), labels: gateways.map((one) => one.name) } },
    ["gatewayId"],
  );
  const schema = fieldsOf(
    {
      ...BACKEND,
      publicAPI: { type: "boolean", title: "Public: callers need no key" },
      discoverability: { ...DISCOVERABILITY, title: "If it is public, listed for" },
      endpointProperties: {
        type: "object",
        title: "Properties",
        additionalProperties: { type: "string" },
        description: `\`${PROPERTIES.join("`, `")}\``,
        rare: true,
      },
      gateways: { type: "array", items: gateway, rare: gateways.length === 1 && version.gateways.length === 1 },
      disableKeysStrip: { type: "boolean", title: "Pass the key on to the backend", rare: true },
    },
    ["endpoint", "endpointType", "discoverability", "gateways"],
  );
  ask("Edit backend", { schema, value: version, submit: "Save", send: (value) => manager.put(url, value) });
}

/** @param {Opened} opened */
async function editPlans({ url, version, organization }) {
  const base = path`/organizations/${organization}/plans`;
  /** @type {Json[]} */
  const all = mayIn(organization, "planView") ? await manager.get(base) : [];
  const versions = (await Promise.all(all.map(({ id }) => manager.get(base + path`/${id}/versions`)))).flat();
  const locked = versions.filter(({ status }) => status === "Locked");
  if (locked.length === 0)
    return dialog("There is no plan to offer", empty("Add a plan in the organization's tab “Plans”, and lock it."));
  const items = fieldsOf(
    {
      plan: {
        enum: locked.map((one) => [one.id, one.version]),
        labels: locked.map((one) => `${one.name} ${one.version}`),
      },
      discoverability: { ...DISCOVERABILITY, default: "ORG_MEMBERS" },
      requiresApproval: { type: "boolean", title: "Contracts need approval" },
    },
    ["plan", "discoverability"],
  );
  const plans = version.plans.map((/** @type {Json} */ one) => ({ ...one, plan: [one.planId, one.version] }));
  const send = (/** @type {Json} */ value) =>
    manager.put(url, {
      plans: value.plans.map((/** @type {Json} */ { plan: [planId, version], ...terms }) => ({
        ...terms,
        planId,
        version,
      })),
    });
  const schema = fieldsOf({ plans: { type: "array", items } }, ["plans"]);
  return ask("Offer plans", { schema, value: { plans: plans.length > 0 ? plans : [{}] }, submit: "Save", send });
}

/** @param {Opened} opened */
function definition({ url, version, isEditable }) {
  const isThere = version.definitionType !== "None";
  const schema = fieldsOf({ file: { format: "file", description: "OpenAPI as JSON or YAML, WSDL, WADL or RAML." } }, [
    "file",
  ]);
  const upload = () =>
    ask("Upload a definition", {
      schema,
      submit: "Upload",
      send: ({ file }) => manager.put(`${url}/definition`, file),
    });
  return card(
    "Definition",
    isThere
      ? h("p", { class: "lead" }, version.definitionType.replace("Swagger", "OpenAPI, as "))
      : empty("It has none. Developers would find it in the catalogue."),
    [
      isThere && button("Show", () => showDefinition(url), { about: "definition" }),
      isEditable && button("Upload", upload, { about: "definition" }),
      isEditable &&
        isThere &&
        confirming("Remove", "the definition", "The catalogue will no longer show it.", () =>
          manager.delete(`${url}/definition`),
        ),
    ],
  );
}
