//! The library's public API as it was released in commit 3ca14ba. Programs written against it must keep compiling.
//!
//! Most functions here are never called: each stops compiling when a path, a signature, a field, a variant or a trait
//! implementation is removed or changed. When that happens, mend the library and leave this test as it is.
#![allow(dead_code, reason = "compiling is the test")]
#![allow(clippy::type_complexity, reason = "signatures are spelled out")]

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::{Add, Sub};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::process::ExitCode;
use std::str::FromStr;
use std::time::SystemTime;

use palisade::{Period, Timestamp};
use serde::{Serialize, de::DeserializeOwned};
use utoipa::ToSchema;

/// Compiles if the type meets the bounds.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {{
        fn check<Subject: $($bounds)+>() {}
        check::<$type>();
    }};
}

/// Compiles if these public fields can be moved out of the struct and have these types. More may be added, because
/// every released struct with a public field is `non_exhaustive`.
macro_rules! fields {
    ($name:ident { $($field:ident: $type:ty),+ $(,)? }) => {
        let _ = |value: $name| {
            let $name { $($field,)+ .. } = value;
            $(let _: $type = $field;)+
        };
    };
}

mod client;
mod gateway;
mod guard;
mod identity;
mod program;

/// The auto traits, which a new private field can take away.
trait AutoTraits: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}
impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> AutoTraits for T {}

fn run() {
    let _: fn() -> ExitCode = palisade::run;
    let _: fn() -> ExitCode = palisade::cli::run;
}

fn sts_client(client: palisade::StsClient) -> palisade::client::StsClient {
    client
}

fn period() {
    const _: u64 = Period::from_secs(60).as_secs();
    let _: fn(u64) -> Period = Period::from_secs;
    let _: fn(Period) -> u64 = Period::as_secs;
    implements!(Period: AutoTraits + Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord);
    implements!(Period: Display + FromStr<Err = String> + Serialize + DeserializeOwned + ToSchema);
}

fn timestamp() {
    implements!(Timestamp: AutoTraits + Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord + Hash);
    implements!(Timestamp: Display + FromStr<Err = String> + Serialize + DeserializeOwned + ToSchema);
    implements!(Timestamp: Add<Period, Output = Timestamp> + Sub<Period, Output = Timestamp>);
    implements!(Timestamp: From<SystemTime>);
    implements!(SystemTime: From<Timestamp>);
}
