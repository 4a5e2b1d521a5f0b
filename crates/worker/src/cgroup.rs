//! The limits that control groups, of version 1 or 2, put on this process.

use std::fs;
use std::path::{Component, Path, PathBuf};

/// The tightest of the process's own groups and of all above them.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Limits {
    /// Rounded down, and at least 1.
    pub cores: Option<u64>,
    pub memory_bytes: Option<u64>,
}

impl Limits {
    /// `root` holds `proc` and the mount points. What cannot be read limits nothing.
    pub(crate) fn read(root: &Path) -> Self {
        Self {
            cores: groups(root, "cpu").iter().filter_map(|group| cores(group)).min(),
            memory_bytes: groups(root, "memory").iter().filter_map(|group| memory_bytes(group)).min(),
        }
    }
}

/// No limit is written `max` or `-1`, and neither parses.
fn cores(group: &Path) -> Option<u64> {
    let text = ["cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"].map(|name| read(group, name)).join(" ");
    let mut numbers = text.split_whitespace().map(|word| word.parse::<u64>().ok());
    let (quota, period) = (numbers.next()??, numbers.next()??);
    Some(quota.checked_div(period)?.max(1))
}

fn memory_bytes(group: &Path) -> Option<u64> {
    let own = ["memory.max", "memory.high", "memory.limit_in_bytes"].map(|name| read(group, name));
    // Version 1 also tells of the groups above, which a container cannot see.
    let statistics = read(group, "memory.stat");
    let inherited = statistics.lines().filter_map(|line| line.strip_prefix("hierarchical_memory_limit "));
    own.iter().map(String::as_str).chain(inherited).filter_map(|text| text.trim().parse().ok()).min()
}

/// The directories of the process's groups that may have `controller`, and those above them that are mounted.
fn groups(root: &Path, controller: &str) -> Vec<PathBuf> {
    let lists_it = |list: &str| list.split(',').any(|name| name == controller);
    let (memberships, mounts) = (read(root, "proc/self/cgroup"), read(root, "proc/self/mountinfo"));
    let membership = |is_version_2: bool| {
        let mut entries = memberships.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
        Some(entries.find(|(list, _)| if is_version_2 { list.is_empty() } else { lists_it(list) })?.1)
    };
    let under_mount = |line: &str| {
        let (mount, file_system) = line.split_once(" - ")?;
        let group = match file_system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => membership(true)?,
            ["cgroup", _, options] if lists_it(options) => membership(false)?,
            _ => return None,
        };
        let mut paths = mount.split(' ').skip(3).map(unescape);
        let (top, mount_point) = (paths.next()?, root.join(paths.next()?.trim_start_matches('/')));
        // A mount of some other part of the tree says nothing about this process.
        let below = Path::new(group).strip_prefix(top).ok()?;
        let is_inside = below.components().all(|part| part != Component::ParentDir);
        is_inside.then(|| below.ancestors().map(|group| mount_point.join(group)).collect::<Vec<_>>())
    };
    mounts.lines().filter_map(under_mount).flatten().collect()
}

fn unescape(field: &str) -> String {
    field.replace(r"\040", " ").replace(r"\011", "\t").replace(r"\012", "\n").replace(r"\134", r"\")
}

fn read(directory: &Path, name: &str) -> String {
    String::from_utf8_lossy(&fs::read(directory.join(name)).unwrap_or_default()).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_2: &str = "30 23 0:26 / /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate";

    fn limits(memberships: &str, mounts: &str, files: &[(&str, &str)]) -> (Option<u64>, Option<u64>) {
        let root = tempfile::tempdir().unwrap();
        let own = [("proc/self/cgroup", memberships), ("proc/self/mountinfo", mounts)];
        for (name, content) in own.iter().chain(files) {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{content}\n")).unwrap();
        }
        let Limits { cores, memory_bytes } = Limits::read(root.path());
        (cores, memory_bytes)
    }

    #[test]
    fn version_2_takes_the_tightest_group_on_the_way_up() {
        let files = [
            ("cg/a/cpu.max", "250000 100000"),
            ("cg/a/memory.max", "9000"),
            ("cg/a/b:c/cpu.max", "800000 100000"),
            ("cg/a/b:c/memory.max", "max"),
            ("cg/a/b:c/memory.high", "7000"),
            ("cg/a/b:c/d/cpu.max", "max 100000"),
            ("cg/other/cpu.max", "1000 100000"),
            ("cg/other/memory.max", "10"),
        ];
        assert_eq!(limits("0::/a/b:c/d", VERSION_2, &files), (Some(2), Some(7000)));
        assert_eq!(limits("0::/a", VERSION_2, &files), (Some(2), Some(9000)));
        assert_eq!(limits("0::/other", VERSION_2, &files), (Some(1), Some(10)));
        assert_eq!(limits("0::/", VERSION_2, &files), (None, None));
    }

    #[test]
    fn version_1_is_read_beside_an_empty_version_2() {
        let mounts = format!(
            "{VERSION_2}\n\
             31 23 0:27 / /v1/cpuset rw - cgroup cgroup rw,cpuset\n\
             32 23 0:28 / /v1/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n\
             33 23 0:29 / /v1/my\\040memory rw - cgroup cgroup rw,memory"
        );
        let files = [
            ("v1/cpu,cpuacct/a/cpu.cfs_quota_us", "150000"),
            ("v1/cpu,cpuacct/a/cpu.cfs_period_us", "50000"),
            ("v1/cpu,cpuacct/a/b/cpu.cfs_quota_us", "-1"),
            ("v1/cpu,cpuacct/a/b/cpu.cfs_period_us", "100000"),
            ("v1/my memory/m/memory.limit_in_bytes", "5000"),
            ("v1/my memory/m/n/memory.limit_in_bytes", "9223372036854771712"),
        ];
        let memberships = "4:cpuset:/x\n3:cpu,cpuacct:/a/b\n2:memory:/m/n\n0::/";
        assert_eq!(limits(memberships, &mounts, &files), (Some(3), Some(5000)));
    }

    #[test]
    fn a_container_sees_its_own_group_at_the_mount_point() {
        let mount = "33 23 0:29 /docker/1f /cg ro - cgroup cgroup rw,memory";
        let files = [
            ("cg/memory.limit_in_bytes", "5000"),
            ("cg/memory.stat", "rss 1\nhierarchical_memory_limit 4000"),
        ];
        assert_eq!(limits("2:memory:/docker/1f", mount, &files).1, Some(4000));
        assert_eq!(limits("2:memory:/docker/2e", mount, &files).1, None);
        assert_eq!(limits("0::/", VERSION_2, &[("cg/memory.max", "600")]).1, Some(600));
        assert_eq!(limits("0::/../outside", VERSION_2, &[("cg/memory.max", "600")]).1, None);
    }

    #[test]
    fn what_is_missing_or_malformed_limits_nothing() {
        assert_eq!(Limits::read(tempfile::tempdir().unwrap().path()), Limits::default());
        assert_eq!(limits("0", " - \n - cgroup2", &[]), (None, None));
        assert_eq!(limits("0::/", VERSION_2, &[("cg/cpu.max", "5 0"), ("cg/memory.max", "")]), (None, None));
    }
}
