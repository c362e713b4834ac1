//! Permissions on a type of your own.
//!
//! Run it with `cargo run --example permission_handler`.

use palisade::identity::{
    Error, Identity, IdentityManager, Operation, Permission, PermissionHandler, Relationship, ResourceType,
};

struct Invoice {
    number: u32,
}

struct Invoices;

impl PermissionHandler<Invoice> for Invoices {
    fn resource_type(&self) -> ResourceType {
        ResourceType::new("Invoice", vec![Operation::new("READ"), Operation::new("APPROVE")])
    }

    fn identify(&self, invoice: &Invoice) -> String {
        invoice.number.to_string()
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let home = tempfile::tempdir()?;
    let manager = IdentityManager::open(home.path())?;
    let (first, second) = (Invoices.resource(&Invoice { number: 1 }), Invoices.resource(&Invoice { number: 2 }));

    let jane = manager.write("example", |store| {
        store.declare_resource_type("default", Invoices.resource_type())?;
        let jane = store.create("default", Identity::user("jane"))?;
        let clerk = store.create("default", Identity::role("clerk"))?;
        store.relate(Relationship::grant(&jane, &clerk))?;
        store.permit("default", Permission::new(&clerk, first.clone(), "APPROVE"))?;
        Ok::<_, Error>(jane)
    })?;

    let may_approve = |invoice| {
        manager.read(|store| {
            let profile = store.profile(&jane.id)?;
            store.check(&profile, "default", invoice, "APPROVE")
        })
    };
    let decision = may_approve(&first)?;
    assert!(decision.allowed && decision.role.is_some_and(|held| held.role.name == "clerk"));
    assert!(!may_approve(&second)?.allowed);

    // The type does not declare this operation.
    let undeclared = Permission::new(&jane, first, "SHRED");
    assert!(matches!(manager.write("example", |store| store.permit("default", undeclared)), Err(Error::Invalid(_))));
    println!("As a clerk, Jane may approve invoice 1 but not invoice 2.");
    Ok(())
}

#[test]
fn the_example_runs() {
    main().unwrap();
}
