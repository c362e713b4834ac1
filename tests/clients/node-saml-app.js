// A small service provider on node-saml, with its default settings. It has one user at a time.
// Arguments: its port, the realm's URL, the realm's certificate in base64, and the files of its own key and certificate.

const { readFileSync } = require("node:fs");
const http = require("node:http");
const { URL } = require("node:url");
const { SAML } = require("@node-saml/node-saml");

const [port, realm, idpCert, keyFile, certificateFile] = process.argv.slice(2);
const key = readFileSync(keyFile, "utf8");
const certificate = readFileSync(certificateFile, "utf8");
const saml = new SAML({
  issuer: "urn:example:node",
  callbackUrl: `http://127.0.0.1:${port}/acs`,
  logoutCallbackUrl: `http://127.0.0.1:${port}/slo`,
  entryPoint: `${realm}/saml/sso`,
  idpCert,
  privateKey: key,
  decryptionPvk: key,
});
let user = null;

// Gives the text of a page, or { redirect }.
async function answer(path, query, form) {
  if (path === "/metadata") return saml.generateServiceProviderMetadata(certificate, certificate);
  if (path === "/login") return { redirect: await saml.getAuthorizeUrlAsync(query.get("state") ?? "", undefined, {}) };
  if (path === "/logout") return { redirect: await saml.getLogoutUrlAsync(user, "", {}) };
  if (form.SAMLRequest) {
    const { profile } = await saml.validatePostRequestAsync(form);
    if (profile.nameID === user.nameID) user = null;
    return { redirect: await saml.getLogoutResponseUrlAsync(profile, "", {}, true) };
  }
  if (form.SAMLResponse) user = (await saml.validatePostResponseAsync(form)).profile;
  return user ? `node-saml greets ${user.nameID} as ${user.Role} with ${form.RelayState}` : "node-saml knows nobody";
}

http
  .createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, "http://127.0.0.1");
    const form = Object.fromEntries(new URLSearchParams(Buffer.concat(await request.toArray()).toString()));
    const result = await answer(pathname, searchParams, form).catch((error) => `node-saml refuses: ${error.message}`);
    if (result.redirect) response.writeHead(302, { Location: result.redirect }).end();
    else response.writeHead(200, { "Content-Type": "text/plain; charset=utf-8" }).end(result);
  })
  .listen(port, "127.0.0.1");
