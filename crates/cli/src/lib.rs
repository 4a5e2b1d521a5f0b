//! The Firesteel binaries: master, worker, executor and submit.
