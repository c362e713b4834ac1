// Calls to the server, with the browser's sign-in.

/** The server's root. It has a path behind a proxy that adds one. */
export const ROOT = new URL("..", location.href);

/** The realm that the person signs in to. */
export const HOME = new URLSearchParams(location.search).get("realm") ?? "default";

/** Where the person was when their sign-in ran out. */
export const RETURN_TO = "palisade-console-page";

export const identity = client("api/v1");
export const manager = client("apiman");
export const own = client("console/api");

/**
 * A path whose values stay one segment each. They may come from a link that someone else has made.
 * @param {TemplateStringsArray} parts @param {(string | number)[]} values
 */
export function path(parts, ...values) {
  if (values.some((value) => value === "." || value === "..")) throw new Error("A name cannot be only dots.");
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** @param {string} prefix */
function client(prefix) {
  /** @param {string} method @returns {(url: string, body?: Json) => Promise<Json>} */
  const sender = (method) => (url, body) => send(method, prefix + url, body);
  /** @param {string} url @param {Record<string, Json>} query */
  const get = (url, query = {}) => {
    const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
    return send("GET", `${prefix}${url}?${new URLSearchParams(given)}`);
  };
  return { get, post: sender("POST"), put: sender("PUT"), delete: sender("DELETE") };
}

/** @param {string} method @param {string} url @param {Json} [body] @returns {Promise<Json>} */
async function send(method, url, body) {
  const isFile = body instanceof Blob;
  const headers = { "Palisade-Console": HOME, "Content-Type": isFile ? "text/plain" : "application/json" };
  const options = { method, headers, body: isFile ? body : JSON.stringify(body) };
  const response = await fetch(new URL(url, ROOT), options).catch(() => {
    throw new Error("The server cannot be reached.");
  });
  if (response.status === 401) {
    sessionStorage.setItem(RETURN_TO, location.hash);
    location.assign(new URL(path`realms/${HOME}/console`, ROOT));
    return new Promise(() => {});
  }
  const isJson = response.headers.get("Content-Type")?.includes("json");
  const reply = await (isJson ? response.json() : response.text());
  if (!response.ok) throw new Error(reply.detail ?? reply.message ?? `The server answered ${response.status}.`);
  return reply;
}

/** A file or a text, byte for byte, so that the server decides on its encoding. @param {Blob | string} source */
export async function base64(source) {
  const bytes = new Uint8Array(await new Blob([source]).arrayBuffer());
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}
