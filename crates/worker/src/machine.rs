//! What a worker offers when it is not told.

use std::num::NonZero;
use std::path::Path;

use crate::cgroup::Limits;

/// Those that the process may run on, within its cgroups' quotas.
pub fn default_cores() -> u32 {
    let allowed = std::thread::available_parallelism().map_or(1, NonZero::get) as u64;
    Limits::read(Path::new("/")).cores.map_or(allowed, |quota| quota.min(allowed)) as u32
}

/// As in Spark: all but 1 GiB, and at least that. But never more than its cgroups allow.
pub fn default_memory_mb() -> u64 {
    let system = rustix::system::sysinfo();
    let total_mb = ((u128::from(system.totalram) * u128::from(system.mem_unit)) >> 20) as u64;
    memory_to_offer(total_mb, Limits::read(Path::new("/")).memory_bytes.map(|bytes| bytes >> 20))
}

fn memory_to_offer(total_mb: u64, limit_mb: Option<u64>) -> u64 {
    let limit_mb = limit_mb.unwrap_or(u64::MAX);
    total_mb.min(limit_mb).saturating_sub(1024).max(1024).min(limit_mb)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gibibyte_is_left_over_and_the_limit_is_never_passed() {
        let limits = [None, Some(1 << 40), Some(4096), Some(1500), Some(300)];
        assert_eq!(limits.map(|limit| memory_to_offer(8192, limit)), [7168, 7168, 3072, 1024, 300]);
        assert_eq!(memory_to_offer(900, None), 1024);
    }
}
