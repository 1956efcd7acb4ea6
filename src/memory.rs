//! How much memory the process has, and the limit that the allocator holds it to.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

static LIMIT: AtomicU64 = AtomicU64::new(u64::MAX);

/// A limit on the memory of the whole process, which holds until this guard is dropped.
pub(crate) struct MemoryLimit(());

impl MemoryLimit {
    pub fn set(bytes: u64) -> Self {
        LIMIT.store(bytes, Relaxed);
        Self(())
    }

    /// The limit in bytes, or `u64::MAX` if none is set.
    pub fn current() -> u64 {
        LIMIT.load(Relaxed)
    }
}

impl Drop for MemoryLimit {
    fn drop(&mut self) {
        LIMIT.store(u64::MAX, Relaxed);
    }
}

/// The process's resident size, where the system tells it.
pub(crate) fn resident_bytes() -> Option<u64> {
    read_proc_bytes("/proc/self/status", "VmRSS:")
}

/// The least of the machine's memory and the limits of the process's control groups.
pub(crate) fn available_bytes() -> u64 {
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let container = cgroup_limit(&groups, Path::new("/sys/fs/cgroup"));
    let machine = read_proc_bytes("/proc/meminfo", "MemTotal:").or_else(physical_bytes);
    machine.into_iter().chain(container).min().unwrap_or(u64::MAX)
}

/// The machine's memory, by a system call.
#[cfg(unix)]
fn physical_bytes() -> Option<u64> {
    // SAFETY: `sysconf` takes no pointer, and returns -1 for what it does not know.
    let query = |name| u64::try_from(unsafe { libc::sysconf(name) }).ok().filter(|&n| n > 0);
    query(libc::_SC_PHYS_PAGES)?.checked_mul(query(libc::_SC_PAGESIZE)?)
}

/// The machine's memory, by a system call.
#[cfg(windows)]
fn physical_bytes() -> Option<u64> {
    use windows_sys::Win32::System::SystemInformation::{GlobalMemoryStatusEx, MEMORYSTATUSEX};

    let length = size_of::<MEMORYSTATUSEX>() as u32;
    let mut status = MEMORYSTATUSEX { dwLength: length, ..MEMORYSTATUSEX::default() };
    // SAFETY: the pointer is to a whole structure, which states its own length.
    (unsafe { GlobalMemoryStatusEx(&mut status) } != 0).then_some(status.ullTotalPhys)
}

/// Reads a line such as `MemTotal: 1024 kB` from one of Linux's files under `/proc`.
fn read_proc_bytes(file: &str, key: &str) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    let kibibytes = text.split_whitespace().skip_while(|&word| word != key).nth(1)?;
    Some(kibibytes.parse::<u64>().ok()? << 10)
}

/// The tightest memory limit of the process's control groups and their ancestors.
/// `membership` has a line `number:controllers:path` for each hierarchy of either version.
fn cgroup_limit(membership: &str, root: &Path) -> Option<u64> {
    let files = membership.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        Some(groups.map(move |group| root.join(group).join(file)))
    });
    files.flatten().filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok()).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(target_os = "linux")]
    fn the_system_call_knows_the_memory_without_proc() {
        // A container may be shown less memory in `/proc` than the machine has.
        let listed = read_proc_bytes("/proc/meminfo", "MemTotal:").unwrap();
        assert!((listed - (1 << 20)..1 << 48).contains(&physical_bytes().unwrap()));
    }

    #[test]
    fn the_tightest_control_group_counts() {
        let root = tempfile::tempdir().unwrap();
        let limits = [
            ("memory.max", "max"),
            ("pod/memory.max", "5000"),
            ("pod/app/memory.max", "9000"),
            ("memory/memory.limit_in_bytes", "700"),
        ];
        for (file, limit) in limits.map(|(file, limit)| (root.path().join(file), limit)) {
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, format!("{limit}\n")).unwrap();
        }
        assert_eq!(cgroup_limit("0::/pod/app\n", root.path()), Some(5000));
        assert_eq!(cgroup_limit("0::/\n", root.path()), None);
        assert_eq!(cgroup_limit("3:cpu:/a\n4:memory:/docker/1f\n", root.path()), Some(700));
    }
}
