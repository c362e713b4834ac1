//! What an operation takes and returns: how it is read or sent, and how it is described.

use actix_web::http::StatusCode;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};

use super::call::ApiRequest;
use super::openapi::Schemas;
use crate::base::text::printable;
use crate::db::{Error, Page, Result};

pub(crate) trait Input: Sized {
    /// If so, the request must say that it is JSON.
    const IS_BODY: bool;

    fn read(request: &ApiRequest) -> Result<Self>;

    /// Adds to the OpenAPI operation.
    fn describe(_operation: &mut Value, _schemas: &mut Schemas) {}
}

pub(crate) trait Output {
    const STATUS: StatusCode = StatusCode::OK;

    /// The JSON body, if there is one.
    fn body(&self) -> Result<Option<Vec<u8>>>;

    fn schema(schemas: &mut Schemas) -> Option<Value>;
}

pub(crate) struct Query<T>(pub(crate) T);
pub(crate) struct Json<T>(pub(crate) T);
pub(crate) struct Created<T>(pub(crate) T);

/// A JSON merge patch (RFC 7396).
pub(crate) struct Patch(pub(crate) Value);

/// The query of a listing that has no filters.
#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(crate) struct Paging {
    /// The size of the page: 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub(crate) limit: Option<u32>,
    /// The `next` of the page before.
    pub(crate) cursor: Option<String>,
}

impl Input for () {
    const IS_BODY: bool = false;

    fn read(_: &ApiRequest) -> Result<Self> {
        Ok(())
    }
}

impl<T: DeserializeOwned + IntoParams> Input for Query<T> {
    const IS_BODY: bool = false;

    fn read(request: &ApiRequest) -> Result<Self> {
        let query = actix_web::web::Query::<T>::from_query(&request.query);
        query.map(|query| Self(query.0)).map_err(|error| Error::Invalid(printable(&error.to_string()).into()))
    }

    fn describe(operation: &mut Value, _: &mut Schemas) {
        let parameters = T::into_params(|| None).into_iter().map(|parameter| json!(parameter));
        if let Some(Value::Array(all)) = operation.get_mut("parameters") {
            all.extend(parameters);
        }
    }
}

impl<T: DeserializeOwned + ToSchema> Input for Json<T> {
    const IS_BODY: bool = true;

    fn read(request: &ApiRequest) -> Result<Self> {
        from_json(read_object(request)?).map(Self)
    }

    fn describe(operation: &mut Value, schemas: &mut Schemas) {
        describe_body(operation, "application/json", &schemas.reference::<T>());
    }
}

impl Input for Patch {
    const IS_BODY: bool = true;

    fn read(request: &ApiRequest) -> Result<Self> {
        read_object(request).map(Self)
    }

    fn describe(operation: &mut Value, _: &mut Schemas) {
        let schema = json!({"type": "object", "description": "The fields to change. null removes one.", "examples": [{"enabled": false}]});
        describe_body(operation, "application/merge-patch+json", &schema);
    }
}

impl Output for () {
    const STATUS: StatusCode = StatusCode::NO_CONTENT;

    fn body(&self) -> Result<Option<Vec<u8>>> {
        Ok(None)
    }

    fn schema(_: &mut Schemas) -> Option<Value> {
        None
    }
}

impl<T: Serialize + ToSchema> Output for Json<T> {
    fn body(&self) -> Result<Option<Vec<u8>>> {
        Ok(Some(serde_json::to_vec(&self.0)?))
    }

    fn schema(schemas: &mut Schemas) -> Option<Value> {
        Some(schemas.reference::<T>())
    }
}

impl<T: Output> Output for Created<T> {
    const STATUS: StatusCode = StatusCode::CREATED;

    fn body(&self) -> Result<Option<Vec<u8>>> {
        self.0.body()
    }

    fn schema(schemas: &mut Schemas) -> Option<Value> {
        T::schema(schemas)
    }
}

impl<T: Serialize + ToSchema> Output for Page<T> {
    fn body(&self) -> Result<Option<Vec<u8>>> {
        Ok(Some(serde_json::to_vec(self)?))
    }

    fn schema(schemas: &mut Schemas) -> Option<Value> {
        let items = json!({"type": "array", "items": schemas.reference::<T>()});
        let next =
            json!({"type": "string", "description": "The cursor of the next page. It is absent on the last one."});
        Some(json!({"type": "object", "required": ["items"], "properties": {"items": items, "next": next}}))
    }
}

/// The entity tag of a representation.
pub(crate) fn etag(body: &[u8]) -> String {
    format!("\"{}\"", hex::encode(crate::keys::sha256(body).first_chunk::<12>().unwrap_or(&[0; 12])))
}

pub(crate) fn from_json<T: DeserializeOwned>(value: Value) -> Result<T> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let is_secret = error.path().to_string().contains("secret");
        Error::Invalid(if is_secret {
            format!("{}: expected a string", error.path())
        } else {
            printable(&error.to_string()).into()
        })
    })
}

fn read_object(request: &ApiRequest) -> Result<Value> {
    let text = crate::base::text::decode(&request.body, None).map_err(|error| Error::Invalid(error.to_string()))?;
    match crate::base::input::json(&*text) {
        Ok(object @ Value::Object(_)) => Ok(object),
        Ok(_) => Err(Error::Invalid("the body must be a JSON object".into())),
        Err(error) => Err(Error::Invalid(format!("the body is not JSON: {error}"))),
    }
}

fn describe_body(operation: &mut Value, media_type: &str, schema: &Value) {
    json_patch::merge(
        operation,
        &json!({"requestBody": {"required": true, "content": {media_type: {"schema": schema}}}}),
    );
}
