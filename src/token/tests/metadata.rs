use super::*;
use crate::base::config::Settings;

fn entity(id: &str, attributes: &str, consumers: &[(&str, &str)]) -> String {
    let consumer = |(url, more): &(&str, &str)| {
        format!("<AssertionConsumerService Binding='{}' Location='{url}' {more}/>", Binding::Post.uri())
    };
    let consumers: String = consumers.iter().map(consumer).collect();
    format!(
        "<EntityDescriptor entityID='{id}' {attributes}><SPSSODescriptor>{consumers}</SPSSODescriptor></EntityDescriptor>"
    )
}

#[test]
fn one_flaw_spoils_only_its_own_part_of_an_aggregate() {
    let addresses = [("javascript:x", ""), ("https://a.invalid/1", ""), ("https://a.invalid/2", "isDefault='true'")];
    let entities = [
        entity("good", "", &addresses),
        entity("twice", "", &[]),
        entity("twice", "", &[]),
        entity("odd", "validUntil='x'", &[]),
    ];
    let aggregate = format!(
        "<EntitiesDescriptor xmlns='{METADATA}' validUntil='2030-01-01T00:00:00Z'>{}</EntitiesDescriptor>",
        entities.concat()
    );
    let all = Entity::all_in(aggregate.as_bytes(), &[], &Settings::default()).unwrap();
    let usable_at =
        |time: &str| all.iter().filter(|entity| entity.check_valid_at(time.parse().unwrap()).is_ok()).count();
    assert_eq!((usable_at("2029-01-01"), usable_at("2031-01-01")), (1, 0));
    let mut party = Party::new("good");
    party.take_from(&all[0]);
    assert!(party.sso.unwrap().saml_addresses().eq(["https://a.invalid/2", "https://a.invalid/1"]));
    assert_says(&all[0].notes[0], "javascript:x");

    let pinned = [include_str!("../../../fixtures/public-key.pem").to_owned()];
    assert_says(Entity::all_in(aggregate.as_bytes(), &pinned, &Settings::default()).err().unwrap(), "is not signed");
}

#[test]
fn metadata_takes_no_other_rules_audience_and_comes_by_https() {
    let core = Core::new();
    core.change_party("urn:pay", |party| party.pattern = Some("urn:pay:.*".into()));
    for id in ["urn:pay:x", "urn:palisade:default:unspecified"] {
        core.refuses("name it if you mean it", |store| {
            Party::check_unclaimed(store, "default", ["urn:new", id].into_iter())
        });
    }
    let source = MetadataSource {
        url: "http://idp.invalid/".into(),
        certificates: Vec::new(),
        valid_until: None,
        confined: false,
    };
    assert_says(source.check(&Settings::default()).unwrap_err(), "needs https");
}

#[test]
fn the_notes_on_an_entity_are_bounded() {
    let addresses = Vec::from_iter((0..100).map(|number| format!("x{number}")));
    let consumers = Vec::from_iter(addresses.iter().map(|address| (address.as_str(), "")));
    let metadata = entity("a", &format!("xmlns='{METADATA}'"), &consumers);
    assert_eq!(Entity::all_in(metadata.as_bytes(), &[], &Settings::default()).unwrap()[0].notes.len(), 50);
}
