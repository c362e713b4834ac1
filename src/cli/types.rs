//! `palisade type` and `palisade resource-type`.

use super::{Context, output};
use crate::db::Result;
use crate::identity::{AttributeValue, Category, CustomType, Operation, ResourceType};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Declare a type, or replace its declaration
    #[command(after_help = "Examples:\n  palisade type add identity device --require serial\n  \
        palisade type add relationship owns --subject user --object device")]
    Add {
        /// partition, identity or relationship
        #[arg(value_parser = |text: &str| serde_json::from_value::<Category>(text.into()))]
        category: Category,
        name: String,
        /// A partition of this type works as a realm does
        #[arg(long)]
        as_realm: bool,
        /// An identity of this type can sign in
        #[arg(long)]
        as_account: bool,
        /// An identity type that a relationship may lead from
        #[arg(long, value_name = "TYPE")]
        subject: Vec<String>,
        /// An identity type that a relationship may lead to
        #[arg(long, value_name = "TYPE")]
        object: Vec<String>,
        /// The type of a third identity that takes part
        #[arg(long, value_name = "TYPE")]
        context: Vec<String>,
        /// An attribute that each one must have. It may end in a type, as level:integer does
        #[arg(long, value_name = "ATTRIBUTE")]
        require: Vec<String>,
    },
    /// List the custom types
    List,
    /// Remove a type that nothing uses
    Remove { name: String },
}

#[derive(clap::Subcommand)]
pub(super) enum ResourceCommand {
    /// Declare a class's operations, or replace them
    #[command(after_help = "Example: palisade resource-type add Country --class-operation CREATE=1 --operation READ=2")]
    Add {
        name: String,
        /// An operation on instances, with its mask if it has one
        #[arg(long, value_name = "NAME[=MASK]", value_parser = operation)]
        operation: Vec<Operation>,
        /// An operation on the class itself
        #[arg(long, value_name = "NAME[=MASK]", value_parser = operation)]
        class_operation: Vec<Operation>,
    },
    /// List this realm's resource types
    List,
    /// Remove a declaration; its permissions stay
    Remove { name: String },
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Add {
                category,
                name,
                as_realm: realm,
                as_account: account,
                subject,
                object,
                context: contexts,
                require,
            } => {
                let required =
                    require.iter().map(|name| AttributeValue::split_type(name)).map(|(name, kind)| (name.into(), kind));
                let subjects = subject;
                let objects = object;
                let required_attributes = required.collect();
                let declared = CustomType {
                    name,
                    category,
                    realm,
                    account,
                    subjects,
                    objects,
                    contexts,
                    required_attributes,
                    version: 0,
                };
                context.write(|store| store.declare_type(declared).map(drop))
            }
            Self::List => output::table(
                context,
                &context.read(|store| store.custom_types())?,
                ["NAME", "CATEGORY", "REQUIRES"],
                |found| {
                    let required = Vec::from_iter(found.required_attributes.keys().cloned()).join(", ");
                    [found.name.clone(), format!("{:?}", found.category).to_lowercase(), required]
                },
            ),
            Self::Remove { name } => context.write(|store| store.remove_type(&name)),
        }
    }
}

impl ResourceCommand {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Add { name, operation, class_operation } => {
                let of_class =
                    class_operation.into_iter().map(|operation| Operation { class_operation: true, ..operation });
                let declared = ResourceType::new(&name, of_class.chain(operation).collect());
                context.write(|store| store.declare_resource_type(&context.realm, declared).map(drop))
            }
            Self::List => output::table(
                context,
                &context.read(|store| store.resource_types(&context.realm))?,
                ["NAME", "OPERATIONS"],
                |found| {
                    let describe = |operation: &Operation| {
                        let mask = output::optional(operation.mask.map(|mask| format!("={mask}")));
                        format!("{}{mask}{}", operation.name, if operation.class_operation { " (class)" } else { "" })
                    };
                    [found.name.clone(), Vec::from_iter(found.operations.iter().map(describe)).join(", ")]
                },
            ),
            Self::Remove { name } => context.write(|store| store.remove_resource_type(&context.realm, &name)),
        }
    }
}

fn operation(text: &str) -> Result<Operation, std::num::ParseIntError> {
    let Some((name, mask)) = text.split_once('=') else { return Ok(Operation::new(text)) };
    Ok(Operation { mask: Some(mask.parse()?), ..Operation::new(name) })
}
