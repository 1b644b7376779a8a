//! The command line of bubblewrap.

use std::path::Path;
use std::process::Command;

use rustix::process::{Resource, getrlimit};

use super::builder::Settings;
use super::mounts;
use crate::sandbox::process::Confinement;

/// bubblewrap's first process in the sandbox, and the shell that runs `KEEPER`.
const HELPERS_INSIDE: u64 = 2;

/// Runs in the sandbox around the script, which is only ever its argument.
///
/// It checks that it has a namespace of processes to itself, since `kill -1` reaches all that it
/// can see. It sets the limits; dash and bash spell that on processes differently. And as the
/// sandbox collapses when it exits, it first gives the other processes a second to tidy up.
const KEEPER: &str = r#"
[ "$$" = 2 ] || { echo 'the sandbox has no namespace of processes' >&2; exit 125; }
ulimit -c 0 && ulimit -d "$1" && { ulimit -u "$2" 2>/dev/null || ulimit -p "$2"; } || exit 125
trap 'told=1' TERM
told=
/bin/sh -c -- "$3"
code=$?
exec 2>/dev/null
trap 'exit "$code"' EXIT
[ "$told" ] || kill -s TERM -- -1
waits=0
while [ "$waits" -lt 50 ] && set -- /proc/[0-9]* && [ "$#" -gt 2 ]; do
  command -p sleep 0.02
  waits=$((waits + 1))
done
kill -s KILL -- -1
"#;

/// Runs the script that is added as its last argument, in `folder`.
pub(super) fn bubblewrap(program: &Path, settings: &Settings, folder: &Path) -> Command {
    let mut bwrap = Command::new(program);
    // Variables are inherited, since every user can read a command line.
    bwrap.current_dir("/").env_clear().envs(&settings.variables.0);
    bwrap.args(["--unshare-all", "--unshare-user", "--disable-userns", "--cap-drop", "ALL"]);
    bwrap.args(["--die-with-parent", "--new-session"]);
    if settings.network {
        bwrap.arg("--share-net");
    }
    mounts::add_to(&mut bwrap, &settings.mounts, settings.max_memory_bytes);
    bwrap.arg("--chdir").arg(folder);

    let kibibytes = within_our_own(Resource::Data, settings.max_memory_bytes) / 1024;
    let tasks = within_our_own(Resource::Nproc, u64::from(settings.max_processes) + HELPERS_INSIDE);
    bwrap.args(["--", "/bin/sh", "-c", KEEPER, "sandbox"]);
    bwrap.args([kibibytes.to_string(), tasks.to_string()]);
    bwrap
}

pub(super) fn confinement(settings: &Settings) -> Confinement {
    // One more process of bubblewrap stays outside.
    let tasks = u64::from(settings.max_processes) + HELPERS_INSIDE + 1;
    Confinement { memory_bytes: settings.max_memory_bytes, tasks }
}

/// A child cannot raise the limits that this process has.
fn within_our_own(resource: Resource, limit: u64) -> u64 {
    getrlimit(resource).maximum.map_or(limit, |ours| ours.min(limit))
}
