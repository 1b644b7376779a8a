//! From a path that a model wrote to a place beneath the root.
//!
//! cap-std keeps every operation beneath the root. Links are followed here all the same, so that
//! the patterns see each path on the way, and what is opened later is opened without following any.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use cap_fs_ext::DirExt as _;
use cap_std::fs::Dir;
use encoding_rs::Encoding;

use super::Refusal;
use super::patterns::Patterns;

const MAX_PATH_BYTES: usize = 4096;
const MAX_LINKS: usize = 40;

#[derive(Debug)]
pub(super) struct Root {
    pub(super) dir: Dir,
    /// Its absolute path as the user spelled it, and that without links.
    pub(super) given: PathBuf,
    pub(super) real: PathBuf,
    pub(super) hidden: Patterns,
    pub(super) read_only: Patterns,
    pub(super) max_file_bytes: u64,
    pub(super) legacy: &'static Encoding,
}

/// A path from the root that has no links and is not hidden. It need not exist.
#[derive(Clone, Default)]
pub(super) struct Place {
    pub(super) names: Vec<String>,
    pub(super) is_read_only: bool,
    /// Whether links led here.
    pub(super) has_links: bool,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.names.is_empty() { f.write_str(".") } else { f.write_str(&self.names.join("/")) }
    }
}

impl Root {
    pub(super) fn resolve(&self, path: &str) -> Result<Place, Refusal> {
        if path.len() > MAX_PATH_BYTES {
            return Err(Refusal::new(format!("A path may have at most {MAX_PATH_BYTES} bytes.")));
        }
        let refusal = |why: &str| Refusal::new(format!("`{path}` {why}."));
        let outside = || refusal("leads out of the root folder. Give a path from the root");
        let mut ahead = self.names_in(path).ok_or_else(outside)?;
        let (mut place, mut links) = (Place::default(), 0);
        while let Some(name) = ahead.pop_front() {
            if name == ".." {
                place.names.pop().ok_or_else(outside)?;
                continue;
            }
            if !is_plain(&name) {
                return Err(refusal("has a character or a spelling that no name may have here"));
            }
            place.names.push(name);
            if self.hidden.matches(&place.names) {
                return Err(refusal("is hidden from you"));
            }
            let here = place.to_string();
            if !self.dir.symlink_metadata(&here).is_ok_and(|it| it.is_symlink()) {
                continue;
            }
            // A pattern may name the path as it is spelled through this link.
            let spelled = without_steps_back(&place.names, &ahead);
            if self.hidden.matches(&spelled) {
                return Err(refusal("is hidden from you"));
            }
            place.is_read_only |= self.read_only.matches(&spelled);
            links += 1;
            if links > MAX_LINKS {
                return Err(refusal("leads through too many links"));
            }
            let target = self.dir.read_link_contents(&here).map_err(|it| Refusal::io(path, &it))?;
            let mut names = target.to_str().and_then(|it| self.names_in(it)).ok_or_else(outside)?;
            place.names.pop();
            if target.has_root() {
                place.names.clear();
            }
            names.append(&mut ahead);
            ahead = names;
        }
        place.is_read_only |= self.read_only.matches(&place.names);
        place.has_links = links > 0;
        Ok(place)
    }

    /// `None` for an absolute path that does not begin with the root's.
    fn names_in(&self, path: &str) -> Option<VecDeque<String>> {
        let beneath = [&self.real, &self.given].map(|root| Path::new(path).strip_prefix(root));
        let relative = match beneath.into_iter().flatten().next() {
            Some(relative) => relative.to_str()?,
            None => path,
        };
        if relative.starts_with(['/', '\\']) {
            return None;
        }
        let names = relative.split(['/', '\\']).filter(|name| !matches!(*name, "" | "."));
        Some(names.map(String::from).collect())
    }

    pub(super) fn open_folder(&self, names: &[String]) -> io::Result<Dir> {
        names.iter().try_fold(self.dir.try_clone()?, |dir, name| dir.open_dir_nofollow(name))
    }

    pub(super) fn create_folder(&self, names: &[String]) -> io::Result<Dir> {
        names.iter().try_fold(self.dir.try_clone()?, |dir, name| match dir.create_dir(name) {
            Err(error) if !dir.exists(name) => Err(error),
            _ => dir.open_dir_nofollow(name),
        })
    }
}

fn without_steps_back(behind: &[String], ahead: &VecDeque<String>) -> Vec<String> {
    let mut names = behind.to_vec();
    for name in ahead {
        if name == ".." {
            names.pop();
        } else {
            names.push(name.clone());
        }
    }
    names
}

/// A control character could forge lines of a listing or a diff. On Windows, `name:stream` and
/// `NAME~1` are other spellings of a file that no pattern would match.
pub(super) fn is_plain(name: &str) -> bool {
    let is_short_name =
        || name.split('~').skip(1).any(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    let is_alias = cfg!(windows) && (name.contains(':') || is_short_name());
    !is_alias && !name.contains(|c: char| c.is_control() || c == '\\')
}
