//! The ids of applications and drivers: `app-20250304050607-0003`.

use std::fmt;
use std::time::Duration;

use jiff::{Timestamp, ZonedDateTime};

/// Sorts in order of arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Id<const IS_DRIVER: bool> {
    number: u64,
    /// The date and time, as the digits of `yyyyMMddHHmmss`.
    stamp: u64,
}

pub(super) type AppKey = Id<false>;
pub(super) type DriverKey = Id<true>;

impl<const IS_DRIVER: bool> Id<IS_DRIVER> {
    /// Accepts only what `Display` writes.
    pub(super) fn of(text: &str) -> Option<Self> {
        let mut parts = text.split('-').skip(1).map(|digits| digits.parse().ok());
        let id = Self { stamp: parts.next()??, number: parts.next()?? };
        (id.number < u64::MAX / 2 && id.to_string() == text).then_some(id)
    }
}

impl<const IS_DRIVER: bool> fmt::Display for Id<IS_DRIVER> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:014}-{:04}", if IS_DRIVER { "driver" } else { "app" }, self.stamp, self.number)
    }
}

pub(crate) fn is_app_id(text: &str) -> bool {
    AppKey::of(text).is_some()
}

/// A master with no records counts from 0, as the one before it may have done within this very second. From the next
/// second on, its ids are its own.
pub fn pause_before_leading(now: Timestamp) -> Duration {
    Duration::from_secs(1) - Duration::from_nanos(now.subsec_nanosecond().unsigned_abs().into())
}

/// Hands out ids, above all that it has been shown.
#[derive(Debug, Default)]
pub(super) struct Counter<const IS_DRIVER: bool>(u64);

impl<const IS_DRIVER: bool> Counter<IS_DRIVER> {
    pub(super) fn next(&mut self, time: &ZonedDateTime) -> Id<IS_DRIVER> {
        let stamp = time.strftime("%Y%m%d%H%M%S").to_string().parse().unwrap_or_default();
        self.0 += 1;
        Id { number: self.0 - 1, stamp }
    }

    pub(super) fn pass(&mut self, id: Id<IS_DRIVER>) {
        self.0 = self.0.max(id.number + 1);
    }
}
