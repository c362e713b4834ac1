//! Instants, periods, and the one place that reads the wall clock.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::base::text::quoted;

/// An instant in UTC, to the microsecond. It is written and parsed as RFC 3339.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, utoipa::ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The first instant of the year 1 and the last of 9999-12-29, between which every instant can be printed.
    const RANGE: (i64, i64) = (-62_135_596_800_000_000, 253_402_127_999_999_000);

    pub(crate) fn from_micros(micros: i64) -> Self {
        Self(micros.clamp(Self::RANGE.0, Self::RANGE.1))
    }

    pub(crate) fn in_utc(self) -> jiff::civil::DateTime {
        jiff::tz::Offset::UTC.to_datetime(jiff::Timestamp::from_microsecond(self.0).unwrap_or_default())
    }

    pub(crate) fn micros(self) -> i64 {
        self.0
    }

    pub(crate) fn seconds(self) -> i64 {
        self.0.div_euclid(1_000_000)
    }

    /// The instant as it will read back after printing.
    pub(crate) fn to_millis(self) -> Self {
        Self(self.0 - self.0.rem_euclid(1000))
    }

    /// How long after `earlier` this is; zero if it is not after it.
    pub(crate) fn since(self, earlier: Self) -> Period {
        Period(u64::try_from((self.0 - earlier.0) / 1_000_000).unwrap_or(0))
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        let micros = |duration: Duration| i64::try_from(duration.as_micros()).unwrap_or(i64::MAX);
        Self::from_micros(time.duration_since(UNIX_EPOCH).map_or_else(|before| -micros(before.duration()), micros))
    }
}

impl From<Timestamp> for SystemTime {
    fn from(time: Timestamp) -> Self {
        let distance = Duration::from_micros(time.0.unsigned_abs());
        if time.0 < 0 { UNIX_EPOCH - distance } else { UNIX_EPOCH + distance }
    }
}

/// A time without an offset is in UTC, and a date alone is its first instant.
impl FromStr for Timestamp {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        // Many systems write "never" as the last day of 9999, which jiff cannot hold.
        if text.starts_with("9999-12-3") {
            return Ok(Self(Self::RANGE.1));
        }
        text.parse::<jiff::Timestamp>()
            .or_else(|_| jiff::tz::Offset::UTC.to_timestamp(text.parse()?))
            .map(|time| Self::from_micros(time.as_microsecond()))
            .map_err(|_| format!("{} is not a time like 2030-01-31 or 2030-01-31T17:00:00Z", quoted(text)))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}", jiff::Timestamp::from_microsecond(self.to_millis().0).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a time like 2030-01-31T17:00:00Z")]
        enum Written {
            Text(String),
            Toml(toml::value::Datetime),
        }
        let text = match Written::deserialize(deserializer)? {
            Written::Text(text) => text,
            Written::Toml(time) => time.to_string(),
        };
        text.parse().map(Self::to_millis).map_err(serde::de::Error::custom)
    }
}

/// A length of time in whole seconds, written like `90s`, `15m`, `12h` or `30d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, utoipa::ToSchema)]
#[schema(value_type = String, pattern = "^[0-9]{1,4}[smhd]$", example = "1h")]
pub struct Period(u64);

impl Period {
    const UNITS: [(&'static str, u64); 4] = [("d", 86_400), ("h", 3600), ("m", 60), ("s", 1)];

    /// A period of so many seconds.
    pub const fn from_secs(seconds: u64) -> Self {
        Self(seconds)
    }

    /// The length in seconds.
    pub const fn as_secs(self) -> u64 {
        self.0
    }

    pub(crate) fn duration(self) -> Duration {
        Duration::from_secs(self.0)
    }

    fn micros(self) -> i64 {
        i64::try_from(self.0.saturating_mul(1_000_000)).unwrap_or(i64::MAX)
    }
}

impl Add<Period> for Timestamp {
    type Output = Self;

    fn add(self, period: Period) -> Self {
        Self::from_micros(self.0.saturating_add(period.micros()))
    }
}

impl Sub<Period> for Timestamp {
    type Output = Self;

    fn sub(self, period: Period) -> Self {
        Self::from_micros(self.0.saturating_sub(period.micros()))
    }
}

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.trim().to_ascii_lowercase();
        let with_unit = Self::UNITS.iter().find_map(|(unit, size)| Some((lower.strip_suffix(unit)?, *size)));
        let (count, size) = with_unit.unwrap_or((&lower, 1));
        let count = count.trim().parse::<u32>();
        count
            .map(|count| Self(u64::from(count) * size))
            .map_err(|_| format!("{} is not a period like 90s, 15m, 12h or 30d", quoted(text)))
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let whole = Self::UNITS.into_iter().find(|(_, size)| self.0 >= *size && self.0.is_multiple_of(*size));
        let (unit, size) = whole.unwrap_or(("s", 1));
        write!(f, "{}{unit}", self.0 / size)
    }
}

impl Serialize for Period {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a period like \"90s\", \"15m\", \"12h\" or \"30d\"")]
        enum Written {
            Seconds(u32),
            Text(String),
        }
        match Written::deserialize(deserializer)? {
            Written::Seconds(seconds) => Ok(Self(seconds.into())),
            Written::Text(text) => text.parse().map_err(serde::de::Error::custom),
        }
    }
}

/// The source of the current time. Tests move it forward instead of sleeping.
#[derive(Clone, Default)]
pub(crate) struct Clock {
    #[cfg(test)]
    ahead: std::sync::Arc<std::sync::atomic::AtomicU64>,
}

impl Clock {
    #[expect(clippy::disallowed_methods, reason = "this is the clock")]
    pub(crate) fn now(&self) -> Timestamp {
        let now = SystemTime::now();
        #[cfg(test)]
        let now = now + Duration::from_secs(self.ahead.load(std::sync::atomic::Ordering::SeqCst));
        now.into()
    }

    #[cfg(test)]
    pub(crate) fn advance(&self, period: &str) {
        self.ahead.fetch_add(period.parse::<Period>().unwrap().0, std::sync::atomic::Ordering::SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_with_or_without_an_offset() {
        for text in ["2030-01-31T00:00:00Z", "2030-01-31T02:00:00.0000000+02:00", "2030-01-31T00:00:00", "2030-01-31"] {
            assert_eq!(text.parse::<Timestamp>().unwrap().to_string(), "2030-01-31T00:00:00.000Z");
        }
        assert!("01/02/2030".parse::<Timestamp>().is_err());
    }

    #[test]
    fn arithmetic_stays_within_what_can_be_printed() {
        let never: Timestamp = "9999-12-31T23:59:59Z".parse().unwrap();
        assert!((never + Period(u64::MAX)).to_string().starts_with("9999-"));
        assert!((never - Period(u64::MAX)).to_string().starts_with("0001-"));
    }

    #[test]
    fn periods_print_in_their_largest_whole_unit() {
        let printed = ["90", "120s", "24 H", "0s"].map(|text| text.parse::<Period>().unwrap().to_string());
        assert_eq!(printed, ["90s", "2m", "1d", "0s"]);
        assert!("-5s".parse::<Period>().is_err());
    }
}
