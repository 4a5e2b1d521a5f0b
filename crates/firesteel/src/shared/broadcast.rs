//! A read-only value that each executor gets once.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use firesteel_executor::BroadcastValue;
use firesteel_storage::FrameEncoder;
use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::driver::Lease;
use crate::exec::Env;
use crate::{Context, Error, Result, codec};

const PIECE_BYTES: usize = 4 << 20;

/// A handle to a value that is sent to each executor once, not with every task. It dereferences to the value.
///
/// Executors fetch its pieces from each other as well as from the driver. Their copies are freed when the last
/// handle is dropped, along with the datasets that were given one.
pub struct Broadcast<T> {
    ticket: Ticket,
    value: Arc<T>,
    /// In the driver.
    lease: Option<Arc<Lease>>,
}

impl Context {
    /// Shares a large value with every task.
    ///
    /// ```
    /// # use std::collections::HashMap;
    /// # let sc = firesteel::Context::builder().build()?;
    /// let names = sc.broadcast(HashMap::from([(1, "one".to_owned()), (2, "two".to_owned())]))?;
    /// let named = sc.parallelize([2, 1]).map_with(names, |names, n| names[&n].clone());
    /// assert_eq!(named.collect()?, ["two", "one"]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn broadcast<T: Serialize + DeserializeOwned + Send + Sync + 'static>(
        &self,
        value: T,
    ) -> Result<Broadcast<T>> {
        let (ticket, lease) = self.send_out(&value)?;
        Ok(Broadcast { ticket, value: Arc::new(value), lease: Some(Arc::new(lease)) })
    }

    /// Serves `value` to executors for as long as the lease is held.
    pub(crate) fn send_out(&self, value: &impl Serialize) -> Result<(Ticket, Lease)> {
        let mut encoder = FrameEncoder::new(true);
        let encoded = codec::encode(value)?;
        let pieces = encoded
            .chunks(PIECE_BYTES)
            .zip(0..)
            .map(|(piece, n)| Ok(encoder.encode(piece, n)?.into()))
            .collect::<Result<Vec<_>>>()?;
        let ticket = Ticket { id: super::new_id(), pieces: pieces.len() as u32 };
        Ok((ticket, self.driver().keep_broadcast(ticket.id, pieces)))
    }
}

/// What a task needs to fetch a broadcast.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Ticket {
    id: u32,
    pieces: u32,
}

impl Ticket {
    /// The executor decodes it once.
    pub(crate) fn load<T: DeserializeOwned + Send + Sync + 'static>(self, env: &Env) -> Result<Arc<T>> {
        let decode = |bytes: &[u8]| Result::<BroadcastValue>::Ok(Arc::new(codec::decode::<T>(bytes)?));
        env.task
            .broadcast(self.id, self.pieces, decode)
            .and_then(|value| value.downcast().map_err(|_| Error::bug("a broadcast has another type")))
            .map_err(|error| error.context(format_args!("cannot load broadcast {}", self.id)))
    }
}

impl<T> Deref for Broadcast<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> Clone for Broadcast<T> {
    fn clone(&self) -> Self {
        Self { value: self.value.clone(), lease: self.lease.clone(), ..*self }
    }
}

impl<T> fmt::Debug for Broadcast<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Broadcast[{}]", self.ticket.id)
    }
}

impl<T> Serialize for Broadcast<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.ticket.serialize(serializer)
    }
}

impl<'de, T: DeserializeOwned + Send + Sync + 'static> Deserialize<'de> for Broadcast<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (ticket, env) = (Ticket::deserialize(deserializer)?, super::receiving_task()?);
        ticket.load(&env).map(|value| Self { ticket, value, lease: None }).map_err(|error| {
            // Or it would pass for a fault of the type that holds the handle, and not be retried.
            env.record_failure(error.clone());
            de::Error::custom(error)
        })
    }
}
