//! `palisade token`: a WS-Trust client for any STS.

use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::context::read_secret;
use super::inspect::{Inspect, read_token_file};
use super::{Context, Verdict, output};
use crate::base::clock::Period;
use crate::base::config::Settings;
use crate::base::text::to_base64;
use crate::claims::{Format, bare_token};
use crate::client::{self, Builder, Status, StsClient, Token, TokenFormat, TokenRequest};
use crate::db::{Error, Result};
use crate::keys::certificate_file;
use crate::protocol::wstrust::{Soap, Trust};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Get a token, and print it
    Issue {
        #[command(flatten)]
        sts: Sts,
        /// The format [default: the party's]
        #[arg(long = "type", value_name = "FORMAT")]
        format: Option<Format>,
        /// Get it about the subject of this token, by ActAs
        #[arg(long, value_name = "FILE")]
        act_as: Option<PathBuf>,
        /// Get it about the subject of this token, by OnBehalfOf
        #[arg(long, value_name = "FILE", conflicts_with = "act_as")]
        on_behalf_of: Option<PathBuf>,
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
    /// Exchange a token for one in another format or for another party, and print that
    Convert {
        /// The token, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        sts: Sts,
        /// The new format
        #[arg(long = "type", value_name = "FORMAT")]
        format: Format,
        #[command(flatten)]
        wanted: Wanted,
    },
    /// Exchange a token for a new one, and print that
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
    /// The STS's address; repeat it for failover [default: that of --realm in --home]
    #[arg(long)]
    url: Vec<String>,
    /// Who is asking
    #[arg(long, value_name = "LOGIN", required_unless_present_any = ["client_cert", "properties"])]
    user: Option<String>,
    /// Sign in by mutual TLS, with the key and certificate in this PEM or PKCS#12 file. A password is the file's
    #[arg(long, value_name = "FILE", conflicts_with = "user")]
    client_cert: Option<PathBuf>,
    /// Take address, user and password from PicketLink's sts-client.properties
    #[arg(long, value_name = "FILE", conflicts_with_all = ["user", "basic", "soap"])]
    properties: Option<PathBuf>,
    /// Read the password from the first line of standard input [default: PALISADE_PASSWORD]
    #[arg(long)]
    password_stdin: bool,
    /// Trust these certificates for TLS [default: the server's own for its own URL, else the system's]
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Send the password by HTTP Basic, not in a UsernameToken
    #[arg(long)]
    basic: bool,
    /// The version of SOAP [default: 1.2]
    #[arg(long, value_name = "VERSION")]
    soap: Option<Soap>,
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
    /// Print an assertion as base64, ready for the header Authorization: SAML ...
    #[arg(long)]
    base64: bool,
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Verdict> {
        actix_web::rt::System::new().block_on(self.call(context, &context.settings()?))
    }

    async fn call(self, context: &Context, settings: &Settings) -> Result<Verdict> {
        let token = |file: &Path| {
            let bare = bare_token(&read_token_file(file, settings)?, &settings.limits);
            bare.map(|text| Token::received(text, None))
                .map_err(|rejection| Error::Invalid(format!("{}: {rejection}", file.display())))
        };
        let client = |sts: Sts| sts.client(context, settings);
        match self {
            Self::Issue { sts, format, act_as, on_behalf_of, wanted } => {
                let request = match (act_as, on_behalf_of) {
                    (Some(file), _) => wanted.request(format).act_as(token(&file)?),
                    (_, Some(file)) => wanted.request(format).on_behalf_of(token(&file)?),
                    _ => wanted.request(format),
                };
                wanted.print(context, &client(sts)?.issue(&request).await?)?;
            }
            Self::Convert { file, sts, format, wanted } => {
                wanted.print(context, &client(sts)?.convert(&token(&file)?, &wanted.request(Some(format))).await?)?;
            }
            Self::Renew { file, sts, wanted } => {
                wanted.print(context, &client(sts)?.renew(&token(&file)?, &wanted.request(None)).await?)?;
            }
            Self::Validate { file, sts, applies_to } => {
                if let Status::Invalid(reason) = client(sts)?.validate(&token(&file)?, applies_to.as_deref()).await? {
                    return output::word(context, "status", &format!("invalid: {reason}")).map(|()| Verdict::No);
                }
                output::word(context, "status", "valid")?;
            }
            Self::Cancel { file, sts } => {
                client(sts)?.cancel(&token(&file)?).await?;
                output::word(context, "status", "cancelled")?;
            }
            Self::Inspect(inspect) => return inspect.run(context, settings).await,
        }
        Ok(Verdict::Yes)
    }
}

impl Sts {
    fn client(self, context: &Context, settings: &Settings) -> Result<StsClient> {
        let password = match self.password_stdin {
            true => Some(read_secret("Password")?),
            false => std::env::var("PALISADE_PASSWORD").ok().map(Zeroizing::new),
        };
        let mut urls = self.url.iter();
        let mut builder = match &self.properties {
            Some(file) => Builder::from_properties(file)?,
            None => {
                let usual = format!("{}/realms/{}/sts", settings.public_url(), context.realm);
                StsClient::builder(urls.next().unwrap_or(&usual))
            }
        };
        builder = urls.fold(builder, |builder, url| builder.failover(url));
        if let Some(user) = &self.user {
            let missing = || Error::Invalid("give the password with --password-stdin or in PALISADE_PASSWORD".into());
            let sign_in = if self.basic { Builder::basic } else { Builder::password };
            builder = sign_in(builder, user, password.as_ref().ok_or_else(missing)?);
        }
        if let Some(file) = &self.client_cert {
            builder = builder.certificate(file, &password.unwrap_or_default());
        }
        let is_ours = builder.endpoints.iter().all(|url| url.starts_with(&format!("{}/", settings.public_url())));
        let is_self_made = settings.tls.certificate.is_none() && settings.public_url.is_none();
        let own = Some(certificate_file(settings)).filter(|file| is_ours && is_self_made && file.exists());
        builder = self.ca_file.or(own).into_iter().fold(builder, Builder::ca_file);
        builder.soap = self.soap.unwrap_or(builder.soap);
        builder.trust = self.trust;
        builder.limits = settings.limits;
        Ok(builder.build()?)
    }
}

impl Wanted {
    fn request(&self, format: Option<Format>) -> TokenRequest {
        let request = self.applies_to.as_deref().map(TokenRequest::to).unwrap_or_default();
        let request = format.map(TokenFormat::of).into_iter().fold(request, TokenRequest::format);
        let request = self.lifetime.into_iter().fold(request, TokenRequest::lifetime);
        match self.no_renewal || self.renew_after_expiry {
            true => request.renewable(!self.no_renewal, self.renew_after_expiry),
            false => request,
        }
    }

    fn print(&self, context: &Context, token: &Token) -> Result<()> {
        let text = token.as_str();
        output::word(
            context,
            "token",
            &if self.base64 && text.starts_with('<') { to_base64(text) } else { text.to_owned() },
        )
    }
}

impl From<client::Error> for Error {
    fn from(error: client::Error) -> Self {
        Self::Invalid(error.to_string())
    }
}
