//! `palisade serve`.

use super::Context;
use crate::base::config::Overrides;
use crate::db::{Error, Result};

#[derive(clap::Args)]
#[command(after_help = "At the first start, PALISADE_ADMIN_PASSWORD sets the password of the account admin.")]
pub(super) struct Serve {
    /// Identity, STS and REST over HTTP [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// The same over HTTPS [default: 127.0.0.1:8443]
    #[arg(long, value_name = "ADDRESS")]
    listen_tls: Option<String>,
    /// The gateway over HTTP [default: 127.0.0.1:8081]
    #[arg(long, value_name = "ADDRESS")]
    gateway_listen: Option<String>,
    /// The gateway over HTTPS [default: 127.0.0.1:8444]
    #[arg(long, value_name = "ADDRESS")]
    gateway_listen_tls: Option<String>,
    /// Where clients reach the identity listener [default: its HTTPS address]
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// Threads for each listener, and for hashing passwords [default: one per core]
    #[arg(long, value_name = "N")]
    workers: Option<usize>,
    /// Redis or Valkey, through which several nodes share their rate limits and quotas
    #[arg(long, value_name = "URL")]
    redis: Option<String>,
    /// Runs one part alone
    #[arg(long, value_name = "PART")]
    only: Option<Part>,
}

#[derive(Clone, PartialEq, clap::ValueEnum)]
enum Part {
    /// The gateway, and its configuration API on the identity listener
    Gateway,
}

impl Serve {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let mut settings = context.settings_with([
            ("listen", self.listen),
            ("listen_tls", self.listen_tls),
            ("gateway_listen", self.gateway_listen),
            ("gateway_listen_tls", self.gateway_listen_tls),
            ("public_url", self.public_url),
            ("redis", self.redis),
            ("workers", self.workers.map(|workers| workers.to_string())),
        ])?;
        settings.only_gateway = self.only == Some(Part::Gateway);
        let admin_password = Overrides::from_environment().secret("PALISADE_ADMIN_PASSWORD").map_err(Error::Invalid)?;
        actix_web::rt::System::new().block_on(crate::server::serve(settings, admin_password.as_deref()))
    }
}
