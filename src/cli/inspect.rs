//! `palisade token inspect`.

use std::path::{Path, PathBuf};

use super::{Context, Verdict, output};
use crate::base::clock::{Clock, Timestamp};
use crate::base::config::Settings;
use crate::base::input::read_file;
use crate::base::pem::read_certificates;
use crate::base::text::{printable, say};
use crate::db::{Error, Result};
use crate::keys::PublicKey;
use crate::token::{InspectionCriteria, InspectionReport, Services, inspect};

#[derive(clap::Args)]
pub(super) struct Inspect {
    /// A JWT, XML, base64, a SOAP message, a form body or a URL; - for standard input
    file: PathBuf,
    /// Trust this signing certificate [default: the realms in --home, if there are any]
    #[arg(long, value_name = "PEM")]
    cert: Vec<PathBuf>,
    /// Check that it is for this audience
    #[arg(long)]
    audience: Option<String>,
    /// Check that it is addressed to this URL
    #[arg(long, value_name = "URL")]
    recipient: Option<String>,
    /// Check it at this time [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<Timestamp>,
}

impl Inspect {
    pub(super) async fn run(self, context: &Context, settings: &Settings) -> Result<Verdict> {
        let mut keys = Vec::new();
        for file in &self.cert {
            let unusable = |problem| Error::Invalid(format!("{}: {problem}", file.display()));
            for certificate in read_certificates(&read_token_file(file, settings)?).map_err(unusable)? {
                keys.push(PublicKey::of(&certificate, settings.insecure_allow_sha1).map_err(unusable)?);
            }
        }
        let installation = if keys.is_empty() { context.open_if_present()? } else { None };
        let own = installation.map(|(node, identities)| Services::new(&node, &identities)).transpose()?;
        let audience = self.audience.as_deref();
        let recipient = self.recipient.as_deref();
        let at = self.at.unwrap_or_else(|| Clock::default().now());
        let expected = InspectionCriteria { keys: &keys, own: own.as_ref(), audience, recipient, at };
        let report = inspect(&read_token_file(&self.file, settings)?, &expected, settings).await?;
        if context.json {
            output::json(&report)?
        } else {
            print_report(context, &report)?
        }
        Ok(report.valid.into())
    }
}

fn print_report(context: &Context, report: &InspectionReport) -> Result<()> {
    if let Some(claims) = &report.claims {
        let mut fields = serde_json::to_value(claims)?;
        json_patch::merge(&mut fields, &serde_json::json!({"attributes": null}));
        output::record(context, &fields)?;
        for (name, values) in &claims.attributes {
            say(printable(&format!("  {name} = {}", values.join(", "))));
        }
        say("");
    }
    output::table(context, &report.checks, ["CHECK", "RESULT", "DETAIL"], |check| {
        [check.name.into(), check.result.into(), check.detail.clone()]
    })?;
    say(if report.valid { "\nThe token is valid." } else { "\nThe token is NOT valid." });
    Ok(())
}

pub(super) fn read_token_file(file: &Path, settings: &Settings) -> Result<Vec<u8>> {
    // Wrappings such as UTF-16 and base64 make a file larger than the message in it.
    read_file(file, 4 * settings.limits.message_size.0, "four times limits.message_size").map_err(Error::Invalid)
}
