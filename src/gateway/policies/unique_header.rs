//! `unique-header-policy`: gives each request an id.

use serde::Deserialize;
use utoipa::ToSchema;

use super::{Configuration, Setup};
use crate::gateway::{Call, Policy, Refusal, headers};
use crate::guard::fields::Header;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct UniqueHeader {
    header_name: Header,
    /// If it is off, an id that the caller sent is kept.
    #[serde(default)]
    overwrite_header_value: bool,
    /// Gives the caller the id too.
    #[serde(default)]
    response_header: bool,
}

impl Configuration for UniqueHeader {
    fn build(self, setup: &mut Setup) -> Result<impl Policy + use<>, String> {
        setup.refers.headers.push(self.header_name.clone());
        Ok(self)
    }
}

impl Policy for UniqueHeader {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let name = &self.header_name.name;
        let id = match call.headers.get(name).filter(|id| !self.overwrite_header_value && !id.is_empty()) {
            Some(id) => id.clone(),
            None => {
                let id = headers::text_value(&crate::keys::random_uuid().map_err(crate::db::Error::from)?);
                call.request_ids.push(id.clone());
                id
            }
        };
        call.reply_headers.extend(self.response_header.then(|| (name.clone(), id.clone())));
        self.header_name.remove_from(&mut call.headers);
        call.headers.insert(name.clone(), id);
        Ok(())
    }
}
