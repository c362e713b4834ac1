// A small application on passport-wsfed-saml2. It has one user at a time.
// Arguments: its port, the STS's address, and the signing certificate in base64.

const http = require("node:http");
const { Strategy } = require("passport-wsfed-saml2");

const [port, identityProviderUrl, cert] = process.argv.slice(2);
const options = { realm: "urn:example:wsfed", recipientUrl: `http://localhost:${port}/reply`, identityProviderUrl, cert };
let user = null;

function handle(request, response) {
  const say = (text) => response.writeHead(200, { "Content-Type": "text/plain" }).end(text);
  if (request.url === "/reply?wa=wsignoutcleanup1.0") {
    user = null;
    return say("cleaned up");
  }
  if (request.method === "GET" && request.url !== "/") {
    return say(user ? "still signed in" : "signed out");
  }
  // These are the hooks that Passport gives a strategy.
  const strategy = Object.assign(new Strategy(options, (profile, done) => done(null, profile)), {
    redirect: (url) => response.writeHead(302, { Location: url }).end(),
    success(profile) {
      user = profile;
      say(`Passport greets ${JSON.stringify(profile)} with ${request.body.wctx}`);
    },
    fail: (reason) => say(`refused: ${reason}`),
    error: (reason) => say(`refused: ${reason}`),
  });
  strategy.authenticate(request, { wctx: "a&b=<c>" });
}

http
  .createServer(async (request, response) => {
    const form = Buffer.concat(await request.toArray()).toString();
    handle(Object.assign(request, { body: Object.fromEntries(new URLSearchParams(form)), query: {} }), response);
  })
  .listen(port, "127.0.0.1");
