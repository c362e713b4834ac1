//! `circuit-breaker-policy`: gives a failing backend a rest.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use actix_web::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Configuration, Setup};
use crate::base::clock::{Period, Timestamp};
use crate::base::refusal::RefusalCode;
use crate::gateway::{Call, Policy, Refusal, Response};
use crate::guard::fields::{lenient, lenient_option};

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Config {
    /// The statuses that count as faults, like 503 or 5**.
    error_codes: Vec<String>,
    /// So many faults open the circuit.
    #[serde(deserialize_with = "lenient")]
    limit: u16,
    /// Within so many seconds.
    #[serde(deserialize_with = "lenient")]
    window: u32,
    /// After so many seconds, one call tries the backend again.
    #[serde(deserialize_with = "lenient")]
    reset: u32,
    /// The status while it is open: 503 unless set.
    #[serde(default, deserialize_with = "lenient_option")]
    failure_code: Option<u16>,
}

struct CircuitBreaker {
    config: Config,
    status: StatusCode,
    circuit: Mutex<Circuit>,
}

enum Circuit {
    /// With the times of the latest faults.
    Closed(VecDeque<Timestamp>),
    Open {
        until: Timestamp,
        is_on_trial: bool,
    },
}

impl Configuration for Config {
    fn build(self, _: &mut Setup) -> Result<impl Policy + use<>, String> {
        let is_code = |code: &String| code.len() == 3 && code.chars().all(|c| c.is_ascii_digit() || c == '*');
        if self.error_codes.is_empty() || !self.error_codes.iter().all(is_code) {
            return Err("errorCodes: it needs statuses like 503 or 5**".into());
        }
        let status = self.failure_code.map_or(Ok(StatusCode::SERVICE_UNAVAILABLE), StatusCode::from_u16).ok();
        let status = status.filter(|status| status.as_u16() >= 400).ok_or("failureCode: it must be from 400 to 599")?;
        Ok(CircuitBreaker { config: self, status, circuit: Mutex::new(Circuit::Closed(VecDeque::new())) })
    }
}

impl Policy for CircuitBreaker {
    async fn on_request(&self, call: &mut Call) -> Result<(), Refusal> {
        self.admits(call.now())
            .then_some(())
            .ok_or_else(|| Refusal::other(self.status, 20001, "Circuit broken.").coded(RefusalCode::PolicyCircuitOpen))
    }

    async fn on_response(&self, call: &mut Call, response: &mut Response) -> Result<(), Refusal> {
        let matches = |code: &String| {
            code.chars().zip(response.status.as_str().chars()).all(|(own, its)| own == '*' || own == its)
        };
        match response.is_cached {
            true => self.give_trial_back(call.now()),
            false => self.note(self.config.error_codes.iter().any(matches), call.now()),
        }
        Ok(())
    }
}

impl CircuitBreaker {
    fn admits(&self, now: Timestamp) -> bool {
        match &mut *self.circuit.lock().unwrap_or_else(PoisonError::into_inner) {
            Circuit::Open { until, .. } if now < *until => return false,
            // If the trial gets no response at all, another follows after the same rest.
            circuit @ Circuit::Open { .. } => *circuit = self.open(now, true),
            Circuit::Closed(_) => {}
        }
        true
    }

    /// An answer from the cache says nothing about the backend.
    fn give_trial_back(&self, now: Timestamp) {
        let mut circuit = self.circuit.lock().unwrap_or_else(PoisonError::into_inner);
        if let Circuit::Open { until, is_on_trial: true } = &mut *circuit {
            *until = now;
        }
    }

    fn note(&self, is_fault: bool, now: Timestamp) {
        let mut circuit = self.circuit.lock().unwrap_or_else(PoisonError::into_inner);
        match &mut *circuit {
            Circuit::Open { is_on_trial: true, .. } if is_fault => *circuit = self.open(now, false),
            Circuit::Open { is_on_trial: true, .. } => *circuit = Circuit::Closed(VecDeque::new()),
            Circuit::Closed(faults) if is_fault => {
                faults.retain(|at| now < *at + Period::from_secs(self.config.window.into()));
                faults.push_back(now);
                if faults.len() >= usize::from(self.config.limit) {
                    *circuit = self.open(now, false);
                }
            }
            _ => {}
        }
    }

    fn open(&self, now: Timestamp, is_on_trial: bool) -> Circuit {
        Circuit::Open { until: now + Period::from_secs(self.config.reset.into()), is_on_trial }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_opens_at_the_limit_within_the_window_and_one_trial_decides() {
        let config = Config { error_codes: Vec::new(), limit: 2, window: 10, reset: 60, failure_code: None };
        let breaker =
            CircuitBreaker { config, status: StatusCode::OK, circuit: Mutex::new(Circuit::Closed(VecDeque::new())) };
        let at = |seconds: i64| Timestamp::from_micros(seconds * 1_000_000);
        [0, 10].into_iter().for_each(|second| breaker.note(true, at(second)));
        assert!(breaker.admits(at(10)));
        breaker.note(true, at(19));
        breaker.note(false, at(20));
        assert_eq!([78, 79, 80].map(|second| breaker.admits(at(second))), [false, true, false]);
        breaker.give_trial_back(at(80));
        assert_eq!([80, 80].map(|second| breaker.admits(at(second))), [true, false]);
        breaker.note(true, at(81));
        breaker.give_trial_back(at(81));
        assert_eq!([140, 141].map(|second| breaker.admits(at(second))), [false, true]);
        breaker.note(false, at(142));
        assert!(breaker.admits(at(142)) && breaker.admits(at(142)));
    }
}
