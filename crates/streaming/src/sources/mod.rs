//! Where streams begin.

mod directory;
mod rate;
mod received;
mod socket;

use std::sync::Arc;

use firesteel::Data;
use parking_lot::Mutex;
pub use received::Queue;

use crate::graph::{Head, Operator, Role, Site};
use crate::{DStream, StreamingContext};

impl StreamingContext {
    /// `kind` is part of the checkpoint's format.
    pub(crate) fn source<T: Data>(
        &self,
        site: Site,
        kind: &'static str,
        operator: impl Operator<T>,
    ) -> DStream<T> {
        DStream::new(self, Head::new(site, Role::Source(kind), Vec::new()), 1, Arc::new(Mutex::new(operator)))
    }
}
