//! Example Firesteel jobs.
