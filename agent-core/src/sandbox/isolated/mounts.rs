//! The files that a command sees.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// From the stricter to the looser.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Access {
    Read,
    Write,
}

/// The chosen paths. Their order puts each folder before what is inside it.
pub(super) type Mounts = BTreeMap<PathBuf, Access>;

const PROGRAMS: &[&str] = &["/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32"];

/// What programs need of `/etc`. The rest can hold keys, all of which root could read.
const SETTINGS: &[&str] = &[
    "alternatives",
    "ca-certificates",
    "crypto-policies",
    "fonts",
    "group",
    "hosts",
    "ld.so.cache",
    "ld.so.conf",
    "ld.so.conf.d",
    "localtime",
    "mime.types",
    "nsswitch.conf",
    "os-release",
    "passwd",
    "pki/ca-trust",
    "pki/tls/cert.pem",
    "pki/tls/certs",
    "protocols",
    "resolv.conf",
    "services",
    "ssl/cert.pem",
    "ssl/certs",
    "ssl/openssl.cnf",
    "terminfo",
];

pub(super) fn add_to(bwrap: &mut Command, chosen: &Mounts, scratch_bytes: u64) {
    for path in PROGRAMS {
        match fs::read_link(path) {
            Ok(target) => bwrap.arg("--symlink").arg(target).arg(path),
            Err(_) => bwrap.args(["--ro-bind-try", path, path]),
        };
    }
    for name in SETTINGS {
        let path = Path::new("/etc").join(name);
        bwrap.arg("--ro-bind-try").args([&path, &path]);
    }
    // Root needs no capability to change some of the kernel's settings through a writable /proc.
    bwrap.args(["--proc", "/proc", "--remount-ro", "/proc", "--dev", "/dev"]);
    for path in ["/tmp", "/dev/shm"] {
        bwrap.args(["--size", &scratch_bytes.to_string(), "--tmpfs", path]);
    }
    let home = home_among_programs().filter(|home| !chosen.keys().any(|it| home.starts_with(it)));
    if let Some(home) = &home {
        bwrap.arg("--tmpfs").arg(home);
    }
    for (path, access) in pinned(chosen) {
        let option = if access == Access::Write { "--bind" } else { "--ro-bind" };
        bwrap.arg(option).args([&path, &path]);
    }
    // These are in memory, and have no limit on their size.
    for path in [Path::new("/dev"), Path::new("/")].into_iter().chain(home.as_deref()) {
        bwrap.arg("--remount-ro").arg(path);
    }
}

/// A home such as `/usr/home/ann`. System accounts have ones like `/usr/sbin`, which must stay.
fn home_among_programs() -> Option<PathBuf> {
    let home = fs::canonicalize(env::home_dir()?).ok()?;
    (home.strip_prefix("/usr").ok()?.components().count() > 1).then_some(home)
}

/// `chosen`, with the folders between a writable path and a chosen one inside it. A mount cannot be
/// renamed, so no command can put a link or a copy in the place of a chosen path.
fn pinned(chosen: &Mounts) -> Mounts {
    let mut all = chosen.clone();
    for path in chosen.keys() {
        let around = path.ancestors().skip(1);
        if around.clone().find_map(|folder| chosen.get(folder)) == Some(&Access::Write) {
            let between = around.take_while(|folder| !chosen.contains_key(*folder));
            all.extend(between.map(|folder| (folder.into(), Access::Write)));
        }
    }
    all
}

/// bubblewrap would follow a link that has taken the place of a chosen path.
pub(super) fn check_unmoved(chosen: &Mounts) -> Result<(), String> {
    match chosen.keys().find(|path| !fs::canonicalize(path).is_ok_and(|real| real == **path)) {
        Some(path) => Err(format!("{} is gone, or has become a link", path.display())),
        None => Ok(()),
    }
}
