//! The master of a Firesteel cluster.
