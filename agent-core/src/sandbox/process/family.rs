//! Finding the processes of a command in Linux's `/proc`.
//!
//! Its process group is not enough: `timeout` and shells with job control start groups of their own.

use std::collections::{HashMap, HashSet};
use std::os::unix::fs::DirEntryExt as _;
use std::{fs, io};

use rustix::process::Pid;

/// A session, the descendants of its processes, and the sessions that those have begun.
pub(super) struct Family {
    /// When the leader started. `None` on a system that has no such `/proc`.
    founded: Option<u64>,
    sessions: HashSet<i32>,
    /// Processes that are older than the leader, by id and inode. They are read only once.
    elders: HashSet<(i32, u64)>,
}

impl Family {
    /// `leader` must not have been waited for.
    pub(super) fn of(leader: Option<Pid>) -> Self {
        let leader = leader.filter(|_| cfg!(target_os = "linux")).map(Pid::as_raw_pid);
        Self {
            founded: leader.and_then(Member::read).map(|leader| leader.started),
            sessions: leader.into_iter().collect(),
            elders: HashSet::new(),
        }
    }

    pub(super) fn members(&mut self) -> io::Result<Vec<Member>> {
        let (mut members, mut children) = (Vec::new(), HashMap::<i32, Vec<Member>>::new());
        for process in self.younger_processes()? {
            if self.sessions.contains(&process.session) {
                members.push(process);
            } else {
                children.entry(process.parent).or_default().push(process);
            }
        }
        let mut next = 0;
        while let Some(member) = members.get(next) {
            members.extend(children.remove(&member.id.as_raw_pid()).unwrap_or_default());
            next += 1;
        }
        // A session without members is forgotten, since its id may be given to another.
        self.sessions = members.iter().map(|member| member.session).collect();
        Ok(members)
    }

    fn younger_processes(&mut self) -> io::Result<Vec<Member>> {
        let founded = self.founded.ok_or(io::ErrorKind::Unsupported)?;
        let (mut younger, mut elders) = (Vec::new(), HashSet::new());
        for entry in fs::read_dir("/proc")?.flatten() {
            let Some(id) = entry.file_name().to_str().and_then(|it| it.parse().ok()) else {
                continue;
            };
            let key = (id, entry.ino());
            if self.elders.contains(&key) {
                elders.insert(key);
            } else if let Some(process) = Member::read(id) {
                if process.started < founded {
                    elders.insert(key);
                } else {
                    younger.push(process);
                }
            }
        }
        self.elders = elders;
        Ok(younger)
    }
}

pub(super) struct Member {
    pub(super) id: Pid,
    parent: i32,
    session: i32,
    started: u64,
    is_zombie: bool,
    threads: u64,
    resident_pages: u64,
}

impl Member {
    /// `None` if it has ended.
    fn read(id: i32) -> Option<Self> {
        let stat = fs::read(format!("/proc/{id}/stat")).ok()?;
        // The second field is the name, in brackets, which can hold any byte.
        let after_name = stat.rsplit(|byte| *byte == b')').next()?;
        let fields = Vec::from_iter(str::from_utf8(after_name).ok()?.split_whitespace());
        // By the numbers of proc_pid_stat(5).
        let field = |number: usize| fields.get(number - 3).copied();
        Some(Self {
            id: Pid::from_raw(id)?,
            is_zombie: field(3)? == "Z",
            parent: field(4)?.parse().ok()?,
            session: field(6)?.parse().ok()?,
            threads: field(20)?.parse().ok()?,
            started: field(22)?.parse().ok()?,
            resident_pages: field(24)?.parse().ok()?,
        })
    }

    /// A process whose first thread has ended looks like a zombie while the others run on.
    pub(super) fn is_alive(&self) -> bool {
        !self.is_zombie || self.threads > 1
    }

    pub(super) fn threads(&self) -> u64 {
        self.threads
    }

    /// With mapped files, and with all of each page that it shares.
    pub(super) fn resident_bytes(&self) -> u64 {
        self.resident_pages.saturating_mul(rustix::param::page_size() as u64)
    }

    /// Without mapped files, and with only its part of each page that it shares.
    pub(super) fn own_bytes(&self) -> u64 {
        let id = self.id.as_raw_pid();
        let Ok(summary) = fs::read_to_string(format!("/proc/{id}/smaps_rollup")) else {
            return Self::read(id).map_or(0, |now| now.resident_bytes());
        };
        let kibibytes = |name: &str| {
            let value = summary.lines().find_map(|line| line.strip_prefix(name))?;
            value.split_whitespace().next()?.parse::<u64>().ok()
        };
        match (kibibytes("Pss_Anon:"), kibibytes("Pss_Shmem:")) {
            (Some(private), Some(shared)) => (private + shared) * 1024,
            _ => self.resident_bytes(),
        }
    }
}
