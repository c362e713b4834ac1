//! The OpenAPI document, made from the declared operations.

use std::collections::BTreeMap;

use actix_web::http::Method;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::OperationTable;
use super::call::Need;
use super::caller::REALM_HEADER;
use super::operation::Operation;
use super::problem::Problem;
use crate::identity::{API_AUDIENCE, AttributeValue};

/// The schemas that operations refer to, by name.
#[derive(Default)]
pub(crate) struct Schemas(BTreeMap<String, Value>);

impl Schemas {
    /// Adds a type with those that it uses, and returns a reference to it.
    pub(super) fn reference<T: ToSchema>(&mut self) -> Value {
        let mut found = vec![(T::name().into_owned(), T::schema())];
        T::schemas(&mut found);
        self.0.extend(found.into_iter().map(|(name, schema)| (name, json!(schema))));
        json!({"$ref": format!("#/components/schemas/{}", T::name())})
    }
}

pub(crate) fn document(table: &OperationTable) -> Value {
    let mut paths = BTreeMap::<String, BTreeMap<String, Value>>::new();
    let mut schemas = Schemas::default();
    for operation in table.0.values().flatten() {
        let methods = paths.entry(format!("/api/v1{}", operation.path)).or_default();
        methods.insert(operation.method.as_str().to_lowercase(), (operation.describe)(operation, &mut schemas));
    }
    schemas.reference::<AttributeValue>();
    // A whole number fits both "integer" and "number", which oneOf would refuse.
    if let Some(Value::Object(schema)) = schemas.0.get_mut(&*AttributeValue::name())
        && let Some(choices) = schema.remove("oneOf")
    {
        schema.insert("anyOf".into(), choices);
    }
    let problem = json!({"description": "The request failed.", "content": {"application/problem+json": {"schema": schemas.reference::<Problem>()}}});
    let basic = format!(
        "An account of the realm in the path. The login admin, and a path without a realm, mean the realm default. \
         The header {REALM_HEADER} names another. An account with TOTP appends its code to the password."
    );
    let token = format!("The base64 of a token for the audience {API_AUDIENCE}. The scheme SAML is accepted too.");
    json!({
        "openapi": "3.1.0",
        "info": {"title": "Palisade identity API", "version": "1", "license": {"name": "Apache-2.0", "identifier": "Apache-2.0"}},
        "security": [{"basic": []}, {"token": []}],
        "paths": paths,
        "components": {
            "schemas": schemas.0,
            "responses": {"Problem": problem},
            "securitySchemes": {
                "basic": {"type": "http", "scheme": "basic", "description": basic},
                "token": {"type": "http", "scheme": "bearer", "description": token},
            },
        },
    })
}

pub(super) fn operation(operation: &Operation, schema: Option<Value>) -> Value {
    let Operation { method, path, summary, need, status, .. } = operation;
    let text = json!({"type": "string", "minLength": 1});
    let names = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let mut parameters: Vec<Value> =
        names.map(|name| json!({"name": name, "in": "path", "required": true, "schema": text})).collect();
    let ends_in_item = path.ends_with('}') && !path.ends_with("{credential}");
    if ends_in_item && [Method::PUT, Method::PATCH, Method::DELETE].contains(method) {
        let description = "The ETag of the object as it was read. If it has changed since, the answer is 412.";
        parameters.push(json!({"name": "If-Match", "in": "header", "description": description, "schema": text}));
    }
    let need = match need {
        Need::SignedIn => "signed-in",
        Need::Right(right) => right.name(),
        Need::ServerAdministrator => "server-administrator",
    };
    let mut success = json!({"description": status.canonical_reason()});
    if let Some(schema) = schema {
        json_patch::merge(
            &mut success,
            &json!({"headers": {"ETag": {"schema": text}}, "content": {"application/json": {"schema": schema}}}),
        );
    }
    let problem = json!({"$ref": "#/components/responses/Problem"});
    json!({
        "operationId": summary.to_lowercase().replace('\'', "").replace(' ', "-"),
        "summary": summary,
        "x-needs": need,
        "parameters": parameters,
        "responses": {status.as_str(): success, "4XX": problem, "503": problem},
    })
}
