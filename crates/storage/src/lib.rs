//! Firesteel's memory budget, block store and shuffle files.
