//! The executor of a Firesteel application.
