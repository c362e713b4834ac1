//! How much APIs are used, in apiman's formats.

use std::collections::BTreeMap;

use jiff::ToSpan;
use jiff::civil::DateTime;
use serde_json::{Value, json};

use super::error::{ManagerError, Result};
use crate::base::clock::{Period, Timestamp};
use crate::gateway::usage::{By, Counts, Of, sums};
use crate::identity::Reader;

const MOST_POINTS: usize = 5000;

/// `parameter` gives `from`, `to` and `interval`.
pub(super) fn show(
    store: &mut Reader,
    of: Of,
    name: &str,
    parameter: &dyn Fn(&str) -> Option<String>,
) -> Result<Value> {
    let time = |name| parameter(name).map(|text| read_time(&text, store.now)).transpose();
    let to = time("to")?.unwrap_or(store.now);
    let from = time("from")?.unwrap_or(to - Period::from_secs(30 * 86_400));
    if from > to {
        return Err(invalid("from must be before to."));
    }
    let shown = |counts: &Counts| if name.ends_with("Stats") { json!(counts) } else { json!(counts.total) };
    let by = match (name, of) {
        ("usage" | "responseStats", _) => {
            let points = over_time(store, of, &parameter("interval").unwrap_or("day".into()), from, to)?;
            let point = |(start, counts): (&DateTime, &Counts)| {
                let values = if name == "usage" { json!({"count": counts.total}) } else { json!(counts) };
                super::views::merged(json!({"label": format!("{start}.000Z")}), values)
            };
            return Ok(json!({"data": points.iter().map(point).collect::<Vec<_>>()}));
        }
        ("summaryResponseStats", _) => {
            let mut all = Counts::default();
            sums(store.conn, of, By::Plan, from, to)?.into_iter().for_each(|(_, counts)| all += counts);
            return Ok(json!(all));
        }
        ("clientUsage" | "appUsage" | "clientResponseStats" | "appResponseStats", Of::Api(_)) => By::Client,
        ("planUsage" | "planResponseStats", Of::Api(_)) => By::Plan,
        ("apiUsage" | "serviceUsage", Of::Client(_) | Of::All) => By::Api,
        _ => return Err(super::routes::no_route()),
    };
    let mut by_id = BTreeMap::<String, Counts>::new();
    for (label, counts) in sums(store.conn, of, by, from, to)?.into_iter().filter(|(label, _)| !label.is_empty()) {
        *by_id.entry(label.split('/').nth(1).unwrap_or(&label).into()).or_default() += counts;
    }
    Ok(json!({"data": by_id.iter().map(|(id, counts)| (id.clone(), shown(counts))).collect::<Value>()}))
}

/// Every interval has a point, also one with no calls.
fn over_time(
    store: &mut Reader,
    of: Of,
    interval: &str,
    from: Timestamp,
    to: Timestamp,
) -> Result<BTreeMap<DateTime, Counts>> {
    let start = from.in_utc();
    let midnight = from.in_utc().start_of_day();
    let (seconds, step, first) = match interval {
        "minute" => (60, 1.minute(), start.date().at(start.hour(), start.minute(), 0, 0)),
        "hour" => (3600, 1.hour(), start.date().at(start.hour(), 0, 0, 0)),
        "day" => (86_400, 1.day(), midnight),
        "week" => (86_400, 1.week(), midnight.saturating_sub(start.weekday().to_monday_zero_offset().days())),
        "month" => (86_400, 1.month(), midnight.first_of_month()),
        _ => return Err(invalid("interval must be minute, hour, day, week or month.")),
    };
    let starts = first.series(step).take_while(|start| *start <= to.in_utc()).take(MOST_POINTS + 1);
    let mut points: BTreeMap<DateTime, Counts> = starts.map(|start| (start, Counts::default())).collect();
    if points.len() > MOST_POINTS {
        return Err(invalid(&format!("There would be more than {MOST_POINTS} points.")));
    }
    for (label, counts) in sums(store.conn, of, By::Seconds(seconds), from, to)? {
        let at = Timestamp::from_micros(label.parse::<i64>().unwrap_or_default() * 1_000_000).in_utc();
        points.range_mut(..=at).next_back().into_iter().for_each(|(_, point)| *point += counts);
    }
    Ok(points)
}

fn read_time(text: &str, now: Timestamp) -> Result<Timestamp> {
    let parsed = match text {
        "now" => Ok(now),
        date if date.len() == 10 => format!("{date}T00:00:00Z").parse(),
        time => time.parse(),
    };
    parsed.map_err(|_| invalid("from and to must be now, a date, or a time in UTC."))
}

fn invalid(message: &str) -> ManagerError {
    ManagerError::new(400, 13001, "InvalidMetricCriteria", message)
}
