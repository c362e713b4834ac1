// Who is signed in, and what they may do. This only decides what is shown: the server checks every call itself.

import { HOME, own, path } from "./api.js";

export const session = {
  /** @type {Json} */
  me: {},
  /** The realm that is being looked at. */
  realm: HOME,
};

/** @param {string | undefined} realm The one in the address, if there is one. */
export async function loadSession(realm) {
  session.me = await own.get("/me");
  const known = Object.keys(session.me.realms);
  session.realm = realm ?? (known.includes(session.realm) ? session.realm : (known[0] ?? HOME));
}

/** @param {string} right One over the realm that is being looked at. */
export function may(right) {
  return Object.hasOwn(session.me.realms, session.realm) && session.me.realms[session.realm].includes(right);
}

/** @param {string} organization @param {string} permission Such as `apiEdit`. */
export function mayIn(organization, permission) {
  const held = /** @type {string[][]} */ (session.me.permissions);
  return session.me.administrator || held.some(([its, name]) => its === organization && name === permission);
}

/**
 * A path of either API, within that realm.
 * @param {TemplateStringsArray} parts
 * @param {string[]} values
 */
export function inRealm(parts, ...values) {
  return path`/realms/${session.realm}` + path(parts, ...values);
}

/** The address of a page of the console. @param {string[]} parts */
export function href(...parts) {
  return `#/${parts.map(encodeURIComponent).join("/")}`;
}

/** @param {string[]} parts */
export function realmHref(...parts) {
  return href("realms", session.realm, ...parts);
}
