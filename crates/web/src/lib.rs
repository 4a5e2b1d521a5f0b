//! Firesteel's status pages, drawn from plain snapshots.
