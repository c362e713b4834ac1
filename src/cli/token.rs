//! `palisade token`: a WS-Trust client for any STS, and the inspector.

use std::path::{Path, PathBuf};

use super::context::read_secret;
use super::{Context, Verdict, output};
use crate::clock::{Clock, Period, Timestamp};
use crate::config::Settings;
use crate::db::{Error, Result};
use crate::keys::{certificate_file, read_certificates};
use crate::text::{printable, read_file, say, to_base64};
use crate::token::{Expectations, Format, Renewing, Report, TokenService, bare_token, inspect};
use crate::wstrust::{ClientError, Soap, StsClient, TokenRequest, Trust};
use crate::xml::VerifyingKey;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Get a token, and print it
    Issue {
        #[command(flatten)]
        sts: Sts,
        /// The format [default: the party's]
        #[arg(long = "type", value_name = "FORMAT")]
        format: Option<Format>,
        #[command(flatten)]
        wanted: Wanted,
    },
    /// Ask the STS whether a token is valid
    Validate {
        /// The token, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        sts: Sts,
        /// Also check that it is for this audience
        #[arg(long, value_name = "AUDIENCE")]
        applies_to: Option<String>,
    },
    /// Trade a token for a new one, and print that
    Renew {
        /// The token, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        sts: Sts,
        #[command(flatten)]
        wanted: Wanted,
    },
    /// Cancel a token
    Cancel {
        /// The token, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        sts: Sts,
    },
    /// Decode a token or a SAML response, and say check by check whether it is valid
    Inspect(Inspect),
}

#[derive(clap::Args)]
pub(super) struct Sts {
    /// The STS's address [default: that of --realm in --home]
    #[arg(long)]
    url: Option<String>,
    /// Who is asking
    #[arg(long, value_name = "LOGIN")]
    user: String,
    /// Read the password from the first line of standard input [default: PALISADE_PASSWORD]
    #[arg(long)]
    password_stdin: bool,
    /// Trust these certificates for TLS [default: the server's own without --url, else the system's]
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Send the password by HTTP Basic, not in a UsernameToken
    #[arg(long)]
    basic: bool,
    /// The version of SOAP
    #[arg(long, value_name = "VERSION", default_value = "1.2")]
    soap: Soap,
    /// The version of WS-Trust
    #[arg(long, value_name = "VERSION", default_value = "1.3")]
    trust: Trust,
}

#[derive(clap::Args)]
pub(super) struct Wanted {
    /// The relying party [default: the realm's default audience]
    #[arg(long, value_name = "AUDIENCE")]
    applies_to: Option<String>,
    /// How long the token should last, such as 10m
    #[arg(long, value_name = "PERIOD")]
    lifetime: Option<Period>,
    /// Ask for a token that cannot be renewed
    #[arg(long)]
    no_renewal: bool,
    /// Ask for a token that can be renewed even after it has expired
    #[arg(long, conflicts_with = "no_renewal")]
    renew_after_expiry: bool,
    /// Print it as base64, ready for the header Authorization: SAML ...
    #[arg(long)]
    base64: bool,
}

#[derive(clap::Args)]
pub(super) struct Inspect {
    /// XML, base64, a SOAP message, a form body or a URL; - for standard input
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

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Verdict> {
        actix_web::rt::System::new().block_on(self.call(context, &context.settings()?))
    }

    async fn call(self, context: &Context, settings: &Settings) -> Result<Verdict> {
        let token = |file: &Path| {
            let bare = bare_token(&read_token_file(file, settings)?, &settings.limits);
            bare.map_err(|rejection| Error::Invalid(format!("{}: {rejection}", file.display())))
        };
        match self {
            Self::Issue { sts, format, wanted } => {
                wanted.print(context, &sts.client(context, settings)?.issue(&wanted.request(format)).await?)?;
            }
            Self::Renew { file, sts, wanted } => {
                wanted.print(
                    context,
                    &sts.client(context, settings)?.renew(&token(&file)?, &wanted.request(None)).await?,
                )?;
            }
            Self::Validate { file, sts, applies_to } => {
                let request = TokenRequest { applies_to, ..TokenRequest::default() };
                let status = sts.client(context, settings)?.validate(&token(&file)?, &request).await?;
                output::word(
                    context,
                    "status",
                    &status.as_ref().map_or_else(|reason| format!("invalid: {reason}"), |()| "valid".into()),
                )?;
                return Ok(status.is_ok().into());
            }
            Self::Cancel { file, sts } => {
                sts.client(context, settings)?.cancel(&token(&file)?).await?;
                output::word(context, "status", "cancelled")?;
            }
            Self::Inspect(inspect) => return inspect.run(context, settings).await,
        }
        Ok(Verdict::Yes)
    }
}

impl Sts {
    fn client(&self, context: &Context, settings: &Settings) -> Result<StsClient> {
        let password = match std::env::var("PALISADE_PASSWORD") {
            _ if self.password_stdin => read_secret("Password")?,
            Ok(password) => password.into(),
            Err(_) => {
                return Err(Error::Invalid("give the password with --password-stdin or in PALISADE_PASSWORD".into()));
            }
        };
        let url = self.url.clone().unwrap_or_else(|| format!("{}/realms/{}/sts", settings.public_url(), context.realm));
        let is_ours = url.starts_with(&format!("{}/", settings.public_url())) && settings.tls.certificate.is_none();
        let own =
            Some(certificate_file(settings)).filter(|file| is_ours && settings.public_url.is_none() && file.exists());
        let mut client = StsClient::new(&url, self.ca_file.as_deref().or(own.as_deref()), &self.user, &password)?;
        (client.soap, client.trust, client.basic, client.limits) = (self.soap, self.trust, self.basic, settings.limits);
        Ok(client)
    }
}

impl Wanted {
    fn request(&self, format: Option<Format>) -> TokenRequest {
        let renewing = Some(Renewing { allow: !self.no_renewal, after_expiry: self.renew_after_expiry });
        let renewing = renewing.filter(|renewing| *renewing != Renewing::default());
        TokenRequest { applies_to: self.applies_to.clone(), format, lifetime: self.lifetime, renewing }
    }

    fn print(&self, context: &Context, token: &str) -> Result<()> {
        output::word(context, "token", &if self.base64 { to_base64(token) } else { token.to_owned() })
    }
}

impl Inspect {
    async fn run(self, context: &Context, settings: &Settings) -> Result<Verdict> {
        let mut keys = Vec::new();
        for file in &self.cert {
            let unusable = |problem| Error::Invalid(format!("{}: {problem}", file.display()));
            for certificate in read_certificates(&read_token_file(file, settings)?).map_err(unusable)? {
                keys.push(
                    VerifyingKey::new(&*certificate.public_key()?, settings.insecure_allow_sha1).map_err(unusable)?,
                );
            }
        }
        let own = if keys.is_empty() { context.open_if_present()?.map(TokenService::new).transpose()? } else { None };
        let (audience, recipient) = (self.audience.as_deref(), self.recipient.as_deref());
        let at = self.at.unwrap_or_else(|| Clock::default().now());
        let expected = Expectations { keys: &keys, own: own.as_ref(), audience, recipient, at };
        let report = inspect(&read_token_file(&self.file, settings)?, &expected, settings).await?;
        if context.json {
            output::json(&report)?
        } else {
            print_report(context, &report)?
        }
        Ok(report.valid.into())
    }
}

fn print_report(context: &Context, report: &Report) -> Result<()> {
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

fn read_token_file(file: &Path, settings: &Settings) -> Result<Vec<u8>> {
    // Wrappings such as UTF-16 and base64 make a file larger than the message in it.
    read_file(file, 4 * settings.limits.message_size.0, "four times limits.message_size").map_err(Error::Invalid)
}

impl From<ClientError> for Error {
    fn from(error: ClientError) -> Self {
        Self::Invalid(error.to_string())
    }
}
