//! What can be a record.

use std::hash::Hash;

use serde::Serialize;
use serde::de::DeserializeOwned;

/// A type that can be a record, or a value passed to a `_with` operation. Implemented automatically.
pub trait Data: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {}

impl<T: Clone + Send + Sync + Serialize + DeserializeOwned + 'static> Data for T {}

/// A type that records can be grouped or joined by. Implemented automatically.
///
/// Its hash must depend on its value alone, never on an address, since it is compared between processes.
pub trait Key: Data + Hash + Eq {}

impl<T: Data + Hash + Eq> Key for T {}

/// What a library asks of a closure that it passes on to executors, where it must capture nothing. Implemented
/// automatically.
pub trait Function: Copy + Send + 'static {}

impl<F: Copy + Send + 'static> Function for F {}
