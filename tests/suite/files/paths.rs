//! No path leaves the root, or gets around a pattern.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use agent_core::files::Files;
use serde_json::json;

use super::{Folder, answers, read, write};
use crate::support::assert_contains;

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() && !path.is_symlink() {
            found.extend(contents(&path));
        }
        let bytes =
            if path.is_symlink() { Vec::new() } else { fs::read(&path).unwrap_or_default() };
        found.insert(path, bytes);
    }
    found
}

#[tokio::test]
async fn random_paths_through_random_links_stay_inside() {
    const NAMES: &[&str] = &[
        "..", "..", ".", "", "root", "out", "sub", "note", "keys", "fixed", "l0", "l1", "l2", "l3",
        "new",
    ];
    let (mut reads, mut writes, mut refusals) = (0, 0, 0);
    for seed in 0..30 {
        let mut random = fastrand::Rng::with_seed(seed);
        // The root is deep enough that not even a faulty tool would leave the scratch folder.
        let base = "0/1/2/3/4/5/6/7/8/9/a/b/c/d/e/f";
        let folder = Folder::with(&[]);
        for (path, text) in [
            ("note", "SECRET"),
            ("out/note", "SECRET"),
            ("out/SECRET", ""),
            ("root/keys/note", "SECRET"),
            ("root/keys/SECRET", ""),
            ("root/fixed/note", "open"),
            ("root/note", "open"),
            ("root/sub/note", "open"),
        ] {
            folder.put(&format!("{base}/{path}"), text);
        }
        let root = folder.at(base).join("root");
        let mut path = |longest: usize| {
            let start = match random.u8(..8) {
                0 => root.display().to_string(),
                1 => folder.at(base).display().to_string(),
                _ => ".".into(),
            };
            let names = Vec::from_iter(
                (0..random.usize(1..=longest)).map(|_| *random.choice(NAMES).unwrap()),
            );
            format!("{start}/{}", names.join("/"))
        };
        for link in ["l0", "l1", "sub/l2", "l3"] {
            symlink(path(2), root.join(link)).unwrap();
        }
        let mut calls = Vec::new();
        for _ in 0..12 {
            let (place, file) = (path(3), format!("{}/note", path(2)));
            calls.push(("list_files", json!({ "path": place, "depth": 9 })));
            calls.push(("search_files", json!({ "path": place, "pattern": "." })));
            calls.extend([read(&file), write(&file, "written"), write(&place, "written")]);
        }
        let guarded = || {
            let mut all = contents(folder.0.path());
            let kept = [root.join("keys"), root.join("fixed")];
            all.retain(|path, _| {
                !path.starts_with(&root) || kept.iter().any(|it| path.starts_with(it))
            });
            all
        };
        let before = guarded();
        for told in answers(Files::builder(&root).hidden("keys").read_only("/fixed"), calls).await {
            assert!(!told.contains("SECRET"), "seed {seed}: {told}");
            reads += usize::from(told == "1\topen");
            writes += usize::from(told.starts_with("Wrote"));
            refusals += usize::from(told.contains("leads out"));
        }
        assert_eq!(guarded(), before, "seed {seed}");
    }
    assert!(reads > 10 && writes > 10 && refusals > 10, "{reads} {writes} {refusals}");
}

#[tokio::test]
async fn patterns_hold_for_every_spelling() {
    let folder =
        Folder::with(&[(".env", "SECRET"), ("real/a.key", "SECRET"), (".git/config", "kept")]);
    for (target, link) in
        [(".env", "alias"), ("real", "vault"), (".git", "repo"), (".git/new", "dangling")]
    {
        symlink(target, folder.at(link)).unwrap();
    }
    let files =
        || folder.files().hidden(".env").hidden("café").hidden("vault/*.key").read_only(".git/");
    let absolute = folder.at(".env").display().to_string();
    let hidden = [
        ".ENV",
        ".env.",
        ".env ",
        ".e\u{200c}nv",
        "real/../.env",
        r"real\..\.env",
        "alias",
        &absolute,
        "sub/.env",
        "CAFE\u{301}/menu",
        "vault/a.key",
        "vault/x/../A.\u{212a}EY",
    ];
    for told in answers(files(), hidden.iter().flat_map(|path| [read(path), write(path, "")])).await
    {
        assert_contains(told, &["is hidden"]);
    }
    let read_only = [".git/config", ".GIT/hooks/new", "repo/config", "dangling", "sub/.git"];
    for told in answers(files(), read_only.map(|path| write(path, ""))).await {
        assert_contains(told, &["is read-only"]);
    }
    let calls = [
        ("list_files", json!({})),
        ("list_files", json!({ "path": "vault" })),
        read("repo/config"),
    ];
    assert_eq!(
        answers(files(), calls).await,
        [".git/\nalias@\ndangling@\nreal/\nrepo@\nvault@", "[Nothing was found.]", "1\tkept"]
    );
}

#[tokio::test]
async fn odd_paths_are_refused_in_words() {
    let folder = Folder::with(&[("file", "")]);
    symlink("loop", folder.at("loop")).unwrap();
    for (path, why) in [
        ("loop", "too many links"),
        ("a\0b", "no name may have"),
        ("a\n+++ b", "no name may have"),
        ("", "a folder"),
        ("new/", "a folder"),
        ("file/below", "cannot be used"),
        (&"a/".repeat(3000), "4096 bytes"),
    ] {
        assert_contains(&answers(folder.files(), [write(path, "")]).await[0], &[why]);
    }
}
