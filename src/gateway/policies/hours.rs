//! `TimeRestrictedAccessPolicy`: opens some paths only at some times.

use actix_web::http::StatusCode;
use jiff::civil::Time;
use serde::Deserialize;
use utoipa::ToSchema;

use super::Plain;
use crate::base::clock::Timestamp;
use crate::base::refusal::RefusalCode;
use crate::gateway::{Call, Policy, Refusal};
use crate::guard::fields::{Pattern, lenient};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct TimeRestriction {
    #[serde(default)]
    rules: Vec<Hours>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Hours {
    path_pattern: Pattern,
    /// Like 09:00:00, in UTC.
    time_start: Option<TimeOfDay>,
    /// The first moment that is outside. It may be before the start, which spans midnight.
    time_end: Option<TimeOfDay>,
    /// From 1 for Monday to 7.
    day_start: Option<Day>,
    day_end: Option<Day>,
}

#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String)]
struct TimeOfDay(Time);

#[derive(Clone, Copy, Deserialize, ToSchema)]
struct Day(#[serde(deserialize_with = "day")] i8);

impl Plain for TimeRestriction {}

impl Policy for TimeRestriction {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        let now = call.now();
        for reading in call.paths.readings() {
            let mut open = Vec::new();
            for rule in &self.rules {
                open.extend(rule.path_pattern.matches(reading.path)?.then(|| rule.is_open(now)));
            }
            if !open.is_empty() && !open.contains(&true) {
                let message = format!("Requested path \"{:.200}\" is not available at this time.", call.route.rest);
                return Err(
                    Refusal::other(StatusCode::INTERNAL_SERVER_ERROR, 10014, &message).coded(RefusalCode::PolicyHours)
                );
            }
        }
        Ok(())
    }
}

impl Hours {
    fn is_open(&self, now: Timestamp) -> bool {
        let now = now.in_utc();
        let day = now.weekday().to_monday_one_offset();
        let time = now.time();
        let first = self.day_start.map_or(1, |day| day.0);
        let last = self.day_end.map_or(7, |day| day.0);
        let on_day = if first <= last { first <= day && day <= last } else { first <= day || day <= last };
        on_day
            && self.time_start.zip(self.time_end).is_none_or(|(TimeOfDay(start), TimeOfDay(end))| {
                if start <= end { start <= time && time < end } else { start <= time || time < end }
            })
    }
}

impl TryFrom<String> for TimeOfDay {
    type Error = &'static str;

    /// apiman's forms have also saved a whole date.
    fn try_from(text: String) -> Result<Self, Self::Error> {
        let time = text.rsplit('T').next().unwrap_or_default().trim().trim_end_matches('Z');
        let parsed = Some(time).filter(|time| !time.contains(['+', '-'])).and_then(|time| time.parse().ok());
        parsed.map(Self).ok_or("it must be a time in UTC, like 09:00:00")
    }
}

fn day<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<i8, D::Error> {
    Some(lenient(deserializer)?)
        .filter(|day| (1..=7).contains(day))
        .ok_or_else(|| serde::de::Error::custom("it must be from 1 to 7"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_start_is_inside_and_the_end_is_not_also_over_midnight_and_the_weekend() {
        let is_open = |(start, end, first, last), at: &str| {
            let rule = serde_json::json!({"pathPattern": "/", "timeStart": start, "timeEnd": end, "dayStart": first, "dayEnd": last});
            serde_json::from_value::<Hours>(rule).unwrap().is_open(format!("2024-01-{at}Z").parse().unwrap())
        };
        let (office, night) = (("09:00:00", "17:00:00.000Z", 1, 5), ("22:00:00", "06:00:00", 6, 1));
        let times = ["01T08:59:59", "01T09:00:00", "05T16:59:59", "05T17:00:00", "06T12:00:00"];
        assert_eq!(times.map(|at| is_open(office, at)), [false, true, true, false, false]);
        assert_eq!(
            ["07T23:00:00", "01T05:00:00", "07T12:00:00", "02T23:00:00"].map(|at| is_open(night, at)),
            [true, true, false, false]
        );
    }
}
