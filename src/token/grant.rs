//! Who may get a party's tokens in return for other tokens, or about other people.

use serde::{Deserialize, Serialize};

use crate::db::{Error, Result};
use crate::identity::{ACCOUNT, Reader, check_name};
use crate::text::quoted;

/// What one account may do to get tokens for a party.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Grant {
    /// The caller's login name.
    pub(crate) account: String,
    /// Filled in from the name if it is left out. The grant follows it, so a later account of that name has none.
    #[serde(default)]
    pub(crate) account_id: String,
    pub(crate) allow: Vec<Way>,
    /// The audiences whose tokens it may present. A token for the STS itself needs no listing.
    #[serde(default)]
    pub(crate) from: Vec<String>,
}

/// A way to get a token other than with one's own credentials.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Way {
    /// Trade a token by sign-in, conversion or OAuth token exchange
    Exchange,
    /// ActAs, with the user's token
    ActAs,
    /// OnBehalfOf, with the user's token
    OnBehalfOf,
    /// OnBehalfOf with a name alone, so as any account of the realm
    Impersonate,
}

impl Way {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Exchange => "exchange",
            Self::ActAs => "act-as",
            Self::OnBehalfOf => "on-behalf-of",
            Self::Impersonate => "impersonate",
        }
    }
}

impl Grant {
    pub(super) fn resolve(&mut self, store: &mut Reader, realm: &str) -> Result<()> {
        if self.allow.is_empty() {
            return Err(Error::Invalid(format!("the grant to {} allows nothing", quoted(&self.account))));
        }
        self.from.iter().try_for_each(|audience| check_name("audience", audience))?;
        check_name("account", &self.account)?;
        if self.account_id.is_empty() {
            let unknown = || Error::Invalid(format!("a grant names {}, which is no account", quoted(&self.account)));
            self.account_id = store.find(realm, ACCOUNT, &self.account)?.ok_or_else(unknown)?.id;
        }
        check_name("account id", &self.account_id)
    }
}
