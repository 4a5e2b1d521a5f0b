//! Firesteel's settings: the key registry and its parsers.
