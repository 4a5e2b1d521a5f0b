//! For tests that are themselves the job.

use firesteel::Context;

/// Pairs each test function with its name.
#[macro_export]
macro_rules! tests {
    ($($test:ident),* $(,)?) => {
        &[$((concat!(module_path!(), "::", stringify!($test)), $test)),*]
    };
}

/// Until tasks have run in `count` processes.
pub fn wait_for_executors(sc: &Context, count: usize) {
    crate::wait_until("every executor takes tasks", || executor_pids(sc).len() == count);
}

pub fn executor_pids(sc: &Context) -> Vec<u32> {
    let mut pids =
        sorted(sc.parallelize(0..16).with_partitions(16).map(|_| std::process::id()).collect().unwrap());
    pids.dedup();
    pids
}

pub fn sorted<T: PartialOrd>(mut items: Vec<T>) -> Vec<T> {
    items.sort_by(|a, b| a.partial_cmp(b).unwrap());
    items
}

#[track_caller]
pub fn assert_fails<T>(result: firesteel::Result<T>, phrases: &[&str]) -> firesteel::Error {
    let Err(error) = result else { panic!("expected an error with {phrases:?}") };
    for phrase in phrases {
        assert!(error.to_string().contains(phrase), "expected `{phrase}` in:\n{error}");
    }
    error
}

/// Counts the records that pass a point, in any process and in any attempt.
pub struct Turnstile(tempfile::NamedTempFile);

impl Turnstile {
    #[expect(clippy::new_without_default, reason = "it makes a file")]
    pub fn new() -> Self {
        Self(tempfile::NamedTempFile::new().unwrap())
    }

    pub fn on<T: firesteel::Data>(&self, rdd: &firesteel::Rdd<T>) -> firesteel::Rdd<T> {
        rdd.try_map_init_with(
            self.0.path().to_owned(),
            |path| std::fs::File::options().append(true).open(path),
            |file, record| std::io::Write::write_all(file, b".").map(|()| record),
        )
    }

    pub fn passed(&self) -> u64 {
        self.0.as_file().metadata().unwrap().len()
    }
}
