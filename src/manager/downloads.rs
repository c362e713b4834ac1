//! The links by which an export or a client's registry is fetched as a file.

use serde_json::{Value, json};

use super::error::{ManagerError, Result};
use super::place::{Kind, Place};
use super::request::{ManagerRequest, Reply};
use super::{ManagerCaller, export, views};
use crate::identity::Reader;

impl ManagerRequest {
    /// The id only says what to fetch. Whoever fetches it signs in, and needs the same rights.
    pub(super) fn download(&self, store: &Reader, kind: &str, path: &str) -> Value {
        let expires = store.now + crate::base::clock::Period::from_secs(60);
        json!({"id": hex::encode(format!("{kind}/{path}")), "type": kind, "path": path, "expires": expires})
    }

    pub(super) fn serve_download(&self, store: &mut Reader, caller: &ManagerCaller, id: &str) -> Result<Reply> {
        let named = hex::decode(id).ok().and_then(|bytes| String::from_utf8(bytes).ok()).unwrap_or_default();
        let (reply, name) = match named.split('/').collect::<Vec<_>>()[..] {
            ["exportJson", _] => (Reply::Json(export::export(store, caller)?), "api-manager-export.json"),
            [kind @ ("apiRegistryJson" | "apiRegistryXml"), organization, id, version] => {
                let client = Place::new(organization, Kind::Client, id, version);
                let as_xml = kind.ends_with("Xml");
                (
                    registry(store, caller, &client, as_xml)?,
                    if as_xml { "api-registry.xml" } else { "api-registry.json" },
                )
            }
            _ => return Err(ManagerError::missing(15001, "Download", "Download", id)),
        };
        Ok(match reply {
            Reply::Json(value) => {
                Reply::Text { media_type: "application/json", text: value.to_string(), file_name: Some(name) }
            }
            Reply::Text { media_type, text, .. } => Reply::Text { media_type, text, file_name: Some(name) },
        })
    }
}

pub(super) fn registry(store: &mut Reader, caller: &ManagerCaller, client: &Place, as_xml: bool) -> Result<Reply> {
    let registry = views::registry(store, caller, client)?;
    let xml = || Reply::Text {
        media_type: "application/xml;charset=UTF-8",
        text: views::registry_xml(&registry),
        file_name: None,
    };
    Ok(if as_xml { xml() } else { Reply::Json(registry) })
}
