//! Tests that start real Firesteel processes.
