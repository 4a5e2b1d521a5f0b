//! Distributed datasets with Rust closures, on a Spark-style standalone cluster.
