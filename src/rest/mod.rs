//! What the management APIs share: who is calling, paging, errors, and how an operation is declared.
//!
//! Each operation is declared once, with its types and the right that it needs. The route, the check and the
//! OpenAPI document all come from that declaration, so none can be forgotten.

mod call;
mod caller;
mod collection;
pub(crate) mod openapi;
mod operation;
mod payload;
mod problem;
mod table;

pub(crate) use call::{AdmittedCall, ApiRequest, Need};
pub(crate) use caller::{ApiCaller, authenticate};
pub(crate) use collection::{Collection, Layout, same_name, unchanged};
pub(crate) use operation::{Operations, route};
pub(crate) use payload::{Created, Json, Paging, Query};
pub(crate) use problem::Problem;
pub(crate) use table::OperationTable;
