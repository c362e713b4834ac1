//! How a realm's pages look.

use serde::{Deserialize, Serialize};

use super::check_name;
use crate::base::text::from_base64;
use crate::db::{Error, Result};

/// It is part of the realm's record, which every node keeps in memory.
const LARGEST_LOGO: usize = 128 << 10;

/// The name, logo and colour on a realm's pages.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Appearance {
    /// What the pages call the realm.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
    /// The colour of buttons, like `#1d4ed8`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub color: Option<String>,
    /// A PNG, JPEG, WebP or SVG image of up to 128 KiB, in base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub logo: Option<String>,
}

impl Appearance {
    /// The logo's media type and bytes.
    pub(crate) fn image(&self) -> Option<(&'static str, Vec<u8>)> {
        let image = from_base64(self.logo.as_ref()?).filter(|image| image.len() <= LARGEST_LOGO)?;
        let media_type = match image.as_slice() {
            [0x89, b'P', b'N', b'G', ..] => "image/png",
            [0xff, 0xd8, 0xff, ..] => "image/jpeg",
            [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => "image/webp",
            other if crate::xml::decode(other, None).is_ok_and(|text| text.contains("<svg")) => "image/svg+xml",
            _ => return None,
        };
        Some((media_type, image))
    }

    /// Red, green and blue.
    pub(crate) fn rgb(&self) -> Option<[u8; 3]> {
        hex::decode(self.color.as_ref()?.strip_prefix('#')?).ok()?.try_into().ok()
    }

    pub(super) fn check(&self) -> Result<()> {
        self.title.iter().try_for_each(|title| check_name("title", title))?;
        if self.color.is_some() && self.rgb().is_none() {
            return Err(Error::Invalid("the color must be # and six hex digits, like #1d4ed8".into()));
        }
        if self.logo.is_some() && self.image().is_none() {
            return Err(Error::Invalid("the logo must be a PNG, JPEG, WebP or SVG image of up to 128 KiB".into()));
        }
        Ok(())
    }
}
