//! What the server prints once it is ready.

use crate::base::config::{Settings, local_url};
use crate::base::text::say;
use crate::keys::certificate_file;

pub(super) fn print(settings: &Settings) {
    let plain = local_url("http", settings.listen);
    let tls = local_url("https", settings.listen_tls);
    let gateway = local_url("http", settings.gateway_listen);
    let gateway_tls = local_url("https", settings.gateway_listen_tls);
    if settings.only_gateway {
        return say(format_args!(
            "Palisade {}, the gateway alone\n  identity     {plain}  {tls}\n  gateway      {gateway}  {gateway_tls}\n  \
             publish at   {}/apiman-gateway-api\n\nReady.",
            env!("CARGO_PKG_VERSION"),
            settings.public_url(),
        ));
    }
    let sts = format!("{plain}/realms/default/sts");
    let command = command(settings);
    let public_url = settings.public_url();
    let steps = if settings.demo {
        format!(
            "  TOKEN=$(echo demo-password | {command} token issue --url {sts} \\\n    \
                 --user alice --password-stdin --applies-to urn:palisade:demo:echo --base64)\n  \
               curl -H \"Authorization: SAML $TOKEN\" {gateway}{}/demo/echo/1.0/hello\n  \
               echo \"$TOKEN\" | {command} token inspect -",
            settings.gateway.prefix
        )
    } else {
        format!(
            "  {command} user add alice --role staff --password-stdin\n  \
               {command} party add urn:example:service\n  \
               {command} token issue --url {sts} \\\n    --user alice --password-stdin --applies-to urn:example:service"
        )
    };
    say(format_args!(
        "Palisade {}{}\n  identity     {plain}  {tls}\n  gateway      {gateway}  {gateway_tls}\n  \
         WS-Trust     {public_url}/realms/default/sts\n  sign-in      {public_url}/realms/default/\n  \
         console      {public_url}/console/\n  certificate  {}\n\nTry next, in another terminal:\n{steps}\n\nReady.",
        env!("CARGO_PKG_VERSION"),
        if settings.demo { ", with demo data" } else { "" },
        certificate_file(settings).display(),
    ));
}

/// This program as it was called, with the flags that select the same data.
fn command(settings: &Settings) -> String {
    let program = std::env::args_os().next().unwrap_or_else(|| "palisade".into());
    let mut words = vec![for_shell(&program.to_string_lossy())];
    if settings.home != std::path::Path::new(".") {
        words.extend(["--home".into(), for_shell(&settings.home.to_string_lossy())]);
    }
    words.extend(settings.demo.then(|| "--demo".into()));
    words.join(" ")
}

fn for_shell(word: &str) -> String {
    let plain = word.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c));
    if plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
