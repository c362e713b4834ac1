//! The plain values among Java's serialised objects. No class is ever loaded or run.

use crate::base::clock::Timestamp;
use crate::base::text::{from_base64, is_xml_char, to_base64};
use crate::identity::AttributeValue;

/// Reads a string, a boxed number, a boolean, a date or a byte array, from base64.
pub(super) fn decode(base64: &str) -> Option<AttributeValue> {
    match from_base64(base64)?.strip_prefix(&[0xac, 0xed, 0, 5])? {
        [0x74, rest @ ..] => text(sized(rest).filter(|(_, after)| after.is_empty())?.0),
        [0x73, 0x72, rest @ ..] => sized(rest).and_then(|(class, rest)| object(class, rest)),
        [0x75, 0x72, 0, 2, b'[', b'B', rest @ ..] => {
            // The class's version, flags and empty list of fields come before the length.
            let (length, bytes) = rest.get(13..)?.split_first_chunk()?;
            let is_whole = u32::from_be_bytes(*length) as usize == bytes.len();
            is_whole.then(|| AttributeValue::Bytes { base64: to_base64(bytes) })
        }
        _ => None,
    }
}

/// Each of these has one value, which follows the end of its class's description.
fn object(class: &[u8], rest: &[u8]) -> Option<AttributeValue> {
    use AttributeValue::{Boolean, Decimal, Integer, Time};
    fn value<const N: usize>(rest: &[u8]) -> Option<[u8; N]> {
        rest.split_last_chunk().filter(|(description, _)| description.ends_with(b"xp")).map(|(_, value)| *value)
    }
    Some(match class {
        b"java.lang.Boolean" => Boolean(value(rest)? != [0]),
        b"java.lang.Byte" => Integer(i8::from_be_bytes(value(rest)?).into()),
        b"java.lang.Short" => Integer(i16::from_be_bytes(value(rest)?).into()),
        b"java.lang.Integer" => Integer(i32::from_be_bytes(value(rest)?).into()),
        b"java.lang.Long" => Integer(i64::from_be_bytes(value(rest)?)),
        // By way of its digits, so that 0.1 stays 0.1.
        b"java.lang.Float" => Decimal(f32::from_be_bytes(value(rest)?).to_string().parse().ok()?),
        b"java.lang.Double" => Decimal(f64::from_be_bytes(value(rest)?)),
        b"java.util.Date" => {
            let [0x77, 8, millis @ .., 0x78] = value::<11>(rest)? else { return None };
            Time { time: Timestamp::from_micros(i64::from_be_bytes(millis).checked_mul(1000)?) }
        }
        _ => return None,
    })
    .filter(|value| !matches!(value, Decimal(number) if !number.is_finite()))
}

fn sized(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*length).into())
}

/// Java's modified UTF-8 encodes each UTF-16 unit by itself.
fn text(mut bytes: &[u8]) -> Option<AttributeValue> {
    let mut units = Vec::new();
    let low = |byte: &u8| u16::from(byte & 0x3f);
    while !bytes.is_empty() {
        let (unit, rest) = match bytes {
            [a @ ..0x80, rest @ ..] => (u16::from(*a), rest),
            [a @ 0xc0..0xe0, b @ 0x80..0xc0, rest @ ..] => (low(a) << 6 | low(b), rest),
            [a @ 0xe0..0xf0, b @ 0x80..0xc0, c @ 0x80..0xc0, rest @ ..] => (low(a) << 12 | low(b) << 6 | low(c), rest),
            _ => return None,
        };
        units.push(unit);
        bytes = rest;
    }
    String::from_utf16(&units).ok().filter(|text| text.chars().all(is_xml_char)).map(AttributeValue::Text)
}
