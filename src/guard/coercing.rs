//! Reading JSON as apiman's parser does: a switch or a number may be in quotes, and text may lack them.
//!
//! Only what has one plain meaning is taken. `"yes"` and `""` are no switches, and `1.10` is no text, since it has been
//! read as `1.1` by now.

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{IntoDeserializer, Visitor};
use serde::{Deserializer, forward_to_deserialize_any};
use serde_json::{Error, Number, Value};

/// A value that becomes the kind of scalar that its reader asks for.
pub(super) struct Coercing(pub(super) Value);

impl Coercing {
    fn into_switch(self) -> Value {
        match &self.0 {
            Value::String(text) => text.trim().to_ascii_lowercase().parse().map_or(self.0, Value::Bool),
            number if number == 0 || number == 1 => Value::Bool(number == 1),
            _ => self.0,
        }
    }

    fn into_number(self) -> Value {
        let number = self.0.as_str().and_then(|text| text.trim().parse::<Number>().ok());
        number.map_or(self.0, Value::Number)
    }

    fn into_text(self) -> Value {
        match self.0 {
            Value::Bool(switch) => switch.to_string().into(),
            Value::Number(number) if !number.is_f64() => number.to_string().into(),
            other => other,
        }
    }
}

macro_rules! convert {
    ($conversion:ident: $($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            self.$conversion().$method(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Coercing {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.0 {
            Value::Array(items) => SeqDeserializer::new(items.into_iter().map(Self)).deserialize_any(visitor),
            Value::Object(fields) => {
                let fields = fields.into_iter().map(|(name, value)| (Self(name.into()), Self(value)));
                MapDeserializer::new(fields).deserialize_any(visitor)
            }
            scalar => scalar.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.0.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.0.deserialize_enum(name, variants, visitor)
    }

    convert!(into_switch: deserialize_bool);
    convert!(into_number: deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128);
    convert!(into_number: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128);
    convert!(into_number: deserialize_f32 deserialize_f64);
    convert!(into_text: deserialize_str deserialize_string);

    forward_to_deserialize_any! {
        char bytes byte_buf unit unit_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}

impl IntoDeserializer<'_, Error> for Coercing {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
