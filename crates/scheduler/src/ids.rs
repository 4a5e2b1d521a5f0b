//! Identifiers, each unique within one application.

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident($int:ty);)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub $int);

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

ids! {
    DatasetId(u32);
    ShuffleId(u32);
    JobId(u32);
    /// The number that users see; the same for every attempt at a stage.
    StageId(u32);
    /// One attempt at one stage.
    StageKey(u64);
    /// One attempt at one partition.
    TaskId(u64);
    /// Never used again after the executor is lost.
    ExecutorId(u32);
}
