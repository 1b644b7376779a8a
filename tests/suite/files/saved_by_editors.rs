//! An edit changes no other byte, however the file was saved.

use std::fs;

use fastrand::Rng;

use super::{Folder, answers, edit, read, write};
use crate::support::assert_contains;

type Encode = fn(&str) -> Vec<u8>;

const ENCODINGS: &[Encode] = &[
    |text| text.into(),
    |text| format!("\u{feff}{text}").into(),
    |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    |text| text.chars().map(|c| if c == '€' { 0x80 } else { u8::try_from(c).unwrap() }).collect(),
];
const LINE_ENDS: &[&[&str]] = &[&["\n"], &["\r\n"], &["\r"], &["\n", "\r\n"]];
const LINES: &[&str] = &["", "same", "same", "\tcafé", "5 €  ", "a\u{a0}b", "\x0c"];

#[tokio::test]
async fn an_edit_changes_no_other_byte() {
    for seed in 0..240 {
        let mut random = Rng::with_seed(seed as u64);
        let (encode, ends) = (ENCODINGS[seed % 6], LINE_ENDS[seed / 6 % 4]);
        let mut lines = |count: usize| -> Vec<(&str, &str)> {
            let count = random.usize(..=count);
            (0..count)
                .map(|_| (*random.choice(LINES).unwrap(), *random.choice(ends).unwrap()))
                .collect()
        };
        let (before, within, after) = (lines(4), lines(3), lines(4));
        let raw =
            |lines: &[(&str, &str)]| String::from_iter(lines.iter().flat_map(|it| [it.0, it.1]));
        let shown =
            |lines: &[(&str, &str)]| String::from_iter(lines.iter().flat_map(|it| [it.0, "\n"]));
        let last = random.choice(["", "no line end", "\x1a"]).unwrap();
        let file = |first: &str, second: &str| {
            let [before, within, after] = [&before, &within, &after].map(|lines| raw(lines));
            encode(&format!(
                "{before}é {first}{}{within}{second} é{}{after}{last}",
                ends[0], ends[0]
            ))
        };
        let folder = Folder::with(&[]);
        folder.put("edited", file("<old", "old>"));
        folder.put("written", file("<old", "old>"));

        let [old, new] = ["old", "née"].map(|word| format!("<{word}\n{}{word}>", shown(&within)));
        let whole = format!("{}é {new} é\n{}{last}", shown(&before), shown(&after));
        let calls =
            [read("edited"), edit("edited", &old, &new), read("written"), write("written", &whole)];
        let told = answers(folder.files(), calls).await;
        for name in ["edited", "written"] {
            let bytes = fs::read(folder.at(name)).unwrap();
            assert_eq!(bytes, file("<née", "née>"), "seed {seed}, {name}: {told:?}");
        }
    }
}

#[tokio::test]
async fn added_lines_end_as_the_others_do() {
    for end in ["\n", "\r\n", "\r"] {
        let folder = Folder::with(&[("a", &["one", "two", ""].join(end))]);
        answers(folder.files(), [read("a"), edit("a", "one", "1\n2\r\n3")]).await;
        assert_eq!(folder.text("a"), ["1", "2", "3", "two", ""].join(end));
    }
}

#[tokio::test]
async fn what_an_encoding_cannot_hold_is_refused() {
    let folder = Folder::with(&[]);
    folder.put("old", b"\xe4\xe0");
    folder.put("broken", b"\xef\xbb\xbfa\xff");
    let calls = [
        read("old"),
        edit("old", "да", "日"),
        edit("old", "да", "ад"),
        read("broken"),
        edit("broken", "a", "b"),
    ];
    let told = answers(folder.files().legacy_encoding("windows-1251"), calls).await;
    assert_eq!(told[0], "1\tда\n[The file is not UTF-8, and was read as windows-1251.]");
    assert_contains(&told[1], &["has no `日`"]);
    assert_contains(&told[4], &["not clean UTF-8"]);
    assert_eq!(fs::read(folder.at("old")).unwrap(), b"\xe0\xe4");
}

#[tokio::test]
async fn a_character_is_not_written_as_another() {
    let folder = Folder::with(&[]);
    folder.put("a", b"\x93\xfa: 5");
    let calls = [read("a"), edit("a", "5", "¥5"), edit("a", "5", "5円")];
    let told = answers(folder.files().legacy_encoding("shift_jis"), calls).await;
    assert_contains(&told[1], &["has no `¥`"]);
    assert_eq!(fs::read(folder.at("a")).unwrap(), b"\x93\xfa: 5\x89\x7e");
}
