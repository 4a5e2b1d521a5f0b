//! The worker of a Firesteel cluster.
