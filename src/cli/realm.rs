//! `palisade realm`.

use super::Context;
use super::fields::{AttributeFlags, Expiry, pair};
use super::output::{self, optional};
use crate::base::clock::Period;
use crate::base::input::read_small_file;
use crate::base::text::to_base64;
use crate::db::Result;
use crate::identity::{Appearance, Partition, PasswordPolicy, REALM, Reader};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Add a realm, with a signing key of its own
    Add {
        #[command(flatten)]
        fields: Fields,
        /// realm, tier (roles and groups only), or a custom type
        #[arg(long = "type", value_name = "TYPE", default_value = REALM)]
        kind: String,
    },
    /// List all partitions
    List,
    /// Show one
    Show { name: String },
    /// Change one
    Set(Fields),
    /// Enable one again
    Enable { name: String },
    /// Disable one: nobody signs in, and its tokens are refused
    Disable { name: String },
    /// Remove one, with all its accounts, keys and parties
    Remove { name: String },
}

#[derive(clap::Args)]
pub(super) struct Fields {
    name: String,
    /// The name in its tokens. Changing it makes the tokens that exist invalid
    #[arg(long, value_name = "NAME")]
    issuer: Option<String>,
    /// The audience of a token whose request names none
    #[arg(long, value_name = "AUDIENCE")]
    default_audience: Option<String>,
    /// A domain that its SAML metadata claims for values such as ann@example.com. Given at all, it replaces the list;
    /// empty for the host of its issuer name
    #[arg(long, value_name = "DOMAIN")]
    scope: Option<Vec<String>>,
    /// The fewest characters in a new password
    #[arg(long, value_name = "N")]
    password_min_length: Option<u16>,
    /// How many of lower case, upper case, digits and other characters a new password needs
    #[arg(long, value_name = "N")]
    password_min_classes: Option<u8>,
    /// A word that new passwords may not contain. Given at all, it replaces the list
    #[arg(long, value_name = "WORD")]
    password_forbid: Option<Vec<String>>,
    /// How long a new password lasts; 0 for no limit
    #[arg(long, value_name = "PERIOD")]
    password_max_age: Option<Period>,
    /// Give guests tokens for this party. Given at all, it replaces the list
    #[arg(long, value_name = "ID")]
    guest_party: Option<Vec<String>>,
    /// A claim that guests may choose, with its allowed values. Given at all, it replaces the list
    #[arg(long, value_name = "NAME=VALUE,...", value_parser = pair)]
    guest_claim: Option<Vec<(String, String)>>,
    /// Give no more tokens to guests, and end those that they have
    #[arg(long, conflicts_with_all = ["guest_party", "guest_claim"])]
    no_guests: bool,
    /// What its pages call it; empty for its name
    #[arg(long)]
    title: Option<String>,
    /// The colour of its pages' buttons, like #1d4ed8; empty for the usual one
    #[arg(long)]
    color: Option<String>,
    /// A PNG, JPEG, WebP or SVG image for its pages; empty for none
    #[arg(long, value_name = "FILE", value_parser = Logo::read)]
    logo: Option<Logo>,
    /// When it stops working, or never
    #[arg(long, value_name = "TIME")]
    expires: Option<Expiry>,
    #[command(flatten)]
    attributes: AttributeFlags,
}

/// The image, in base64.
#[derive(Clone)]
struct Logo(String);

impl Logo {
    fn read(path: &str) -> Result<Self, String> {
        match Some(path).filter(|path| !path.is_empty()).map(|path| read_small_file(path.as_ref())).transpose()? {
            Some(image) if image.is_empty() => Err("the file is empty".into()),
            image => Ok(Self(to_base64(image.unwrap_or_default()))),
        }
    }
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let find = |store: &mut Reader, name: &str| store.shared_partition(name).map(|found| Partition::clone(&found));
        let change = |name: &str, change: &dyn Fn(Partition) -> Partition| {
            context.write(|store| find(store, name).and_then(|found| store.update_partition(change(found))).map(drop))
        };
        match self {
            Self::Add { fields, kind } => context.write(|store| {
                store.create_partition(fields.applied_to(Partition::new(&kind, &fields.name))).map(drop)
            }),
            Self::List => output::table(
                context,
                &context.read(|store| store.partitions())?,
                ["NAME", "TYPE", "ENABLED", "ISSUER"],
                |found| {
                    [found.name.clone(), found.kind.clone(), found.enabled.to_string(), optional(found.issuer.as_ref())]
                },
            ),
            Self::Show { name } => output::record(context, &context.read(|store| find(store, &name))?),
            Self::Set(fields) => change(&fields.name, &|found| fields.applied_to(found)),
            Self::Enable { name } => change(&name, &|found| Partition { enabled: true, ..found }),
            Self::Disable { name } => change(&name, &|found| Partition { enabled: false, ..found }),
            Self::Remove { name } => context.write(|store| store.remove_partition(&name)),
        }
    }
}

impl Fields {
    fn applied_to(&self, mut partition: Partition) -> Partition {
        partition.issuer = self.issuer.clone().or(partition.issuer);
        partition.default_audience = self.default_audience.clone().or(partition.default_audience);
        partition.expires_at = self.expires.map_or(partition.expires_at, |expiry| expiry.0);
        partition.scopes = self.scope.clone().unwrap_or(partition.scopes);
        partition.scopes.retain(|scope| !scope.is_empty());
        self.attributes.apply(&mut partition.attributes);

        let old = partition.appearance.unwrap_or_default();
        let given = |flag: Option<&String>, old: Option<String>| flag.cloned().or(old).filter(|text| !text.is_empty());
        let new = Appearance {
            title: given(self.title.as_ref(), old.title),
            color: given(self.color.as_ref(), old.color),
            logo: given(self.logo.as_ref().map(|logo| &logo.0), old.logo),
        };
        partition.appearance = Some(new).filter(|new| *new != Appearance::default());

        partition.guests = partition.guests.filter(|_| !self.no_guests);
        if let Some(parties) = &self.guest_party {
            partition.guests.get_or_insert_default().parties.clone_from(parties);
        }
        if let Some(claims) = &self.guest_claim {
            let listed = |(name, values): &(String, String)| {
                (name.clone(), values.split(',').map(|it| it.trim().into()).collect())
            };
            partition.guests.get_or_insert_default().claims = claims.iter().map(listed).collect();
        }

        let old = partition.password_policy.clone().unwrap_or_default();
        let new = PasswordPolicy {
            min_length: self.password_min_length.unwrap_or(old.min_length),
            min_character_classes: self.password_min_classes.unwrap_or(old.min_character_classes),
            forbidden_words: self.password_forbid.clone().unwrap_or_else(|| old.forbidden_words.clone()),
            max_age: self.password_max_age.or(old.max_age).filter(|age| age.as_secs() > 0),
        };
        if new != old {
            partition.password_policy = Some(new);
        }
        partition
    }
}
