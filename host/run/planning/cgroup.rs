//! The memory limit that Linux's control groups put on this process.
//!
//! Containers, Slurm and systemd nest their groups, and the limit may be on any of them.

use std::fs;
use std::path::{Component, Path, PathBuf};

#[derive(Clone, Copy, PartialEq)]
enum Version {
    One,
    Two,
}

/// A line of `/proc/self/mountinfo` that shows groups with memory limits.
struct Mount {
    version: Version,
    /// The group that appears at `point`.
    group: PathBuf,
    point: PathBuf,
}

impl Mount {
    fn parse(line: &str) -> Option<Self> {
        let (place, kind) = line.split_once(" - ")?;
        let version = match kind.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => Version::Two,
            ["cgroup", _, options] if lists_memory(options) => Version::One,
            _ => return None,
        };
        let mut paths = place.split(' ').skip(3).map(unescape);
        Some(Self { version, group: paths.next()?, point: paths.next()? })
    }

    /// The path from the mount point to this process's group, given `/proc/self/cgroup`.
    fn own_group<'a>(&self, memberships: &'a str) -> Option<&'a Path> {
        let group = memberships.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            match self.version {
                Version::One => lists_memory(controllers).then_some(group),
                Version::Two => controllers.is_empty().then_some(group),
            }
        })?;
        let below = Path::new(group).strip_prefix(&self.group).ok()?;
        below.components().all(|part| part != Component::ParentDir).then_some(below)
    }
}

fn lists_memory(names: &str) -> bool {
    names.split(',').any(|name| name == "memory")
}

/// The kernel writes these characters of a mount's paths in octal.
fn unescape(path: &str) -> PathBuf {
    let escapes = [("\\040", " "), ("\\011", "\t"), ("\\012", "\n"), ("\\134", "\\")];
    escapes.iter().fold(path.to_owned(), |path, (code, text)| path.replace(code, text)).into()
}

/// The text of a file, or none if it cannot be read.
fn read(path: PathBuf) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

/// The limit that the folder of one group states. `max`, like a missing file, is no limit.
fn limit_of(group: &Path) -> Option<u64> {
    let statistics = read(group.join("memory.stat"));
    // Version 1 also tells of ancestors that a container cannot see.
    let inherited =
        statistics.lines().find_map(|line| line.strip_prefix("hierarchical_memory_limit "));
    let own = ["memory.max", "memory.limit_in_bytes"].map(|name| read(group.join(name)));
    let limits = own.iter().map(String::as_str).chain(inherited);
    limits.filter_map(|limit| limit.trim().parse().ok()).min()
}

/// The least limit on this process's groups and their ancestors. `root` is `/`, except in tests.
pub(crate) fn memory_limit(root: &Path) -> Option<u64> {
    let memberships = read(root.join("proc/self/cgroup"));
    let mut groups = Vec::new();
    for mount in read(root.join("proc/self/mountinfo")).lines().filter_map(Mount::parse) {
        if let (Some(own), Ok(point)) =
            (mount.own_group(&memberships), mount.point.strip_prefix("/"))
        {
            groups.extend(own.ancestors().map(|group| root.join(point).join(group)));
        }
    }
    if groups.is_empty() {
        // A sandbox that hides those files usually shows its own group here.
        groups.extend(["sys/fs/cgroup", "sys/fs/cgroup/memory"].map(|usual| root.join(usual)));
    }
    groups.iter().filter_map(|group| limit_of(group)).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    const V2: &str = "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n";
    const V1: &str = "33 32 0:30 / /cg/cpu rw - cgroup cgroup rw,cpu\n\
                      36 32 0:33 / /cg/mem rw shared:9 master:2 - cgroup cgroup rw,blkio,memory\n\
                      42 32 0:39 / /cg/unified rw - cgroup2 cgroup2 rw\n";

    fn limit(memberships: &str, mounts: &str, files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        let own = [("proc/self/cgroup", memberships), ("proc/self/mountinfo", mounts)];
        for (name, text) in own.iter().chain(files) {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        memory_limit(root.path())
    }

    #[test]
    fn the_least_limit_of_any_ancestor_counts_and_a_siblings_does_not() {
        let groups = ["", "slurm/", "slurm/job:7/", "slurm/job:7/step/", "slurm/job:8/"];
        for (memberships, mounts, point, file, unlimited) in [
            ("0::/slurm/job:7/step\n", V2, "sys/fs/cgroup", "memory.max", "max\n"),
            (
                "5:cpu:/slurm/job:8\n4:blkio,memory:/slurm/job:7/step\n0::/\n",
                V1,
                "cg/mem",
                "memory.limit_in_bytes",
                "9000\n",
            ),
        ] {
            let names = groups.map(|group| format!("{point}/{group}{file}"));
            for tightest in 0..4 {
                let mut files = names.each_ref().map(|name| (name.as_str(), unlimited));
                (files[tightest].1, files[(tightest + 1) % 4].1) = ("2000\n", "3000\n");
                files[4].1 = "1000\n";
                assert_eq!(limit(memberships, mounts, &files), Some(2000), "{files:?}");
            }
        }
        assert_eq!(limit("0::/a\n", V2, &[("sys/fs/cgroup/a/memory.max", "max\n")]), None);
    }

    #[test]
    fn a_container_may_mount_only_its_own_part_of_the_tree() {
        let mounts = "1 0 0:1 /docker/other /other rw - cgroup cgroup rw,memory\n\
                      2 0 0:1 /docker/a\\040b /my\\040groups rw - cgroup cgroup rw,memory\n";
        let mut files = vec![
            ("other/memory.limit_in_bytes", "1\n"),
            ("my groups/memory.limit_in_bytes", "900\n"),
            ("my groups/inner/memory.limit_in_bytes", "700\n"),
        ];
        assert_eq!(limit("4:memory:/docker/a b/inner\n", mounts, &files), Some(700));
        files.push(("my groups/memory.stat", "cache 1\nhierarchical_memory_limit 500\n"));
        assert_eq!(limit("4:memory:/docker/a b/inner\n", mounts, &files), Some(500));
    }

    #[test]
    fn without_a_usable_description_the_usual_place_counts() {
        let files = [("sys/fs/cgroup/memory.max", "800\n"), ("sys/fs/outside/memory.max", "1\n")];
        for (memberships, mounts) in [("", ""), ("junk", "junk - cgroup"), ("0::/../outside", V2)] {
            assert_eq!(limit(memberships, mounts, &files), Some(800));
        }
    }
}
