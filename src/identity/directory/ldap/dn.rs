//! Comparing distinguished names (RFC 4514). What is sent to a server is always its own spelling.

/// In bytes. No server takes one as long, and reading it costs many times its size.
const LONGEST: usize = 16 << 10;

/// A DN in a form in which two spellings of one name are equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Dn(Vec<(String, String)>);

impl Dn {
    /// None if it is not a DN. The optional `#'0101'B` of a `uniqueMember` is dropped.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        if text.len() > LONGEST {
            return None;
        }
        let parts = split(without_uid(text)).map(|part| {
            let (attribute, value) = part.split_once('=')?;
            Some((attribute.trim().to_ascii_lowercase(), crate::identity::fold(unescape(value)?.trim())))
        });
        parts.collect::<Option<_>>().map(Self)
    }

    /// Whether it is `base` or lies below it.
    pub(crate) fn is_within(&self, base: &Self) -> bool {
        self.0.ends_with(&base.0)
    }

    pub(crate) fn begins_with(&self, start: &Self) -> bool {
        self.0.starts_with(&start.0)
    }

    /// The same for all spellings of one name, and smaller to keep.
    pub(crate) fn digest(&self) -> [u8; 32] {
        let parts = self.0.iter().map(|(attribute, value)| format!("{attribute}={}:{value}", value.len()));
        crate::keys::sha256(String::from_iter(parts).as_bytes())
    }
}

pub(super) fn without_uid(value: &str) -> &str {
    value.strip_suffix("'B").and_then(|rest| rest.rsplit_once("#'")).map_or(value, |(dn, _)| dn)
}

/// The first RDN, and the DN of the parent.
pub(super) fn split_first(dn: &str) -> (&str, &str) {
    let first = split(dn).next().unwrap_or_default();
    (first, dn.get(first.len() + 1..).unwrap_or_default())
}

fn split(dn: &str) -> impl Iterator<Item = &str> {
    let mut escaped = false;
    let separates = move |c: char| {
        let was_escaped = escaped;
        escaped = c == '\\' && !was_escaped;
        c == ',' && !was_escaped
    };
    dn.split(separates)
}

fn unescape(value: &str) -> Option<String> {
    let mut rest = value.as_bytes();
    let mut bytes = Vec::new();
    loop {
        let (byte, tail) = match rest {
            [b'\\', high, low, tail @ ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                (*hex::decode([*high, *low]).ok()?.first()?, tail)
            }
            [b'\\', byte, tail @ ..] | [byte, tail @ ..] => (*byte, tail),
            [] => return String::from_utf8(bytes).ok(),
        };
        bytes.push(byte);
        rest = tail;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    #[test]
    fn spellings_of_one_name_are_equal_and_a_comma_in_a_value_is_no_separator() {
        let dn = Dn::parse(r"CN=O'Brien\, Pat, OU=People,dc=example#'0101'B").unwrap();
        assert_eq!(Some(&dn), Dn::parse(r"cn=o'brien\2C pat,ou=people,dc=example").as_ref());
        assert!(dn.is_within(&Dn::parse("ou=people,dc=example").unwrap()));
        assert!(
            !Dn::parse(r"cn=x\,ou=people,dc=example").unwrap().is_within(&Dn::parse("ou=people,dc=example").unwrap())
        );
        assert_eq!([Dn::parse(""), Dn::parse(" "), Dn::parse("alice")], [None, None, None]);
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() })]

        #[test]
        fn an_escaped_value_stays_one_part(value in r##"[a,=+\\"#;<> é2c]{1,10}"##) {
            let dn = format!("cn={},dc=example", ldap3::dn_escape(&value));
            prop_assert_eq!(split_first(&dn).1, "dc=example");
            prop_assert_eq!(&Dn::parse(&dn).unwrap().0[0].1, &crate::identity::fold(value.trim()));
        }
    }
}
