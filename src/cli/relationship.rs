//! `palisade relationship`.

use super::Context;
use super::fields::{AttributeFlags, pair};
use super::output::{self, optional};
use crate::db::{Error, Page, Result};
use crate::identity::{Reference, Relationship, RelationshipQuery};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Add a relationship, or change its attributes
    #[command(after_help = "Example: palisade relationship add grant user:alice billing/role:clerk")]
    Add {
        #[command(flatten)]
        ends: Ends,
        #[command(flatten)]
        attributes: AttributeFlags,
    },
    /// List the relationships that lead into this realm, or those of one subject
    List {
        /// Only this type
        #[arg(long = "type", value_name = "TYPE")]
        kind: Option<String>,
        /// Only from this identity, such as user:alice
        #[arg(long, value_name = "IDENTITY")]
        subject: Option<Reference>,
        /// Only to this identity
        #[arg(long, value_name = "IDENTITY")]
        object: Option<Reference>,
        /// Only those with this attribute value
        #[arg(long, value_name = "NAME=VALUE", value_parser = pair)]
        attribute: Option<(String, String)>,
    },
    /// Remove a relationship
    Remove(Ends),
}

#[derive(clap::Args)]
pub(super) struct Ends {
    /// grant, membership, group-role, or a custom type
    #[arg(value_name = "TYPE")]
    kind: String,
    /// Who holds the role or is the member, as TYPE:NAME or PARTITION/TYPE:NAME
    subject: Reference,
    /// The role or the group
    object: Reference,
    /// The group of a group role
    #[arg(long, value_name = "IDENTITY")]
    context: Option<Reference>,
    /// What a grant is limited to
    #[arg(long)]
    qualifier: Option<String>,
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Add { ends, attributes } => context.write(|store| {
                let mut wanted = ends.relationship(context);
                let existing = store.find_relationship(&wanted)?;
                let is_new = existing.is_none();
                wanted = existing.unwrap_or(wanted);
                attributes.apply(&mut wanted.attributes);
                if is_new { store.relate(wanted) } else { store.update_relationship(wanted) }.map(drop)
            }),
            Self::Remove(ends) => context.write(|store| {
                let found = store.find_relationship(&ends.relationship(context))?;
                store.unrelate(&found.ok_or_else(|| Error::NotFound("that relationship".into()))?.id)
            }),
            Self::List { kind, subject, object, attribute } => {
                let found = context.read(|store| {
                    let mut id = |end: Option<Reference>| {
                        end.map(|end| store.resolve(&context.here(end)).map(|found| found.id)).transpose()
                    };
                    let subject = id(subject)?;
                    let object = id(object)?;
                    let (attribute, value) = attribute.unzip();
                    let query = RelationshipQuery { kind, subject, object, attribute, value, ..Default::default() };
                    Page::collect_all(|cursor| {
                        store.relationships(&context.realm, &RelationshipQuery { cursor, ..query.clone() })
                    })
                })?;
                output::table(context, &found, ["TYPE", "SUBJECT", "OBJECT", "CONTEXT", "QUALIFIER"], |found| {
                    let Relationship { kind, subject, object, context, qualifier, .. } = found;
                    [
                        kind.clone(),
                        subject.to_string(),
                        object.to_string(),
                        optional(context.as_ref()),
                        optional(qualifier.as_ref()),
                    ]
                })
            }
        }
    }
}

impl Ends {
    fn relationship(self, context: &Context) -> Relationship {
        let new = Relationship::new(&self.kind, context.here(self.subject), context.here(self.object));
        Relationship { context: self.context.map(|end| context.here(end)), qualifier: self.qualifier, ..new }
    }
}
