//! The items and impls of a crate, a line each.

use std::collections::BTreeSet;

use anyhow::Result;
use public_api::PublicItem;

use crate::{Index, aliases};

/// Traits that are not promised: a change to private code would often take them away.
const UNPROMISED: [&str; 5] = [
    "::Drop for",
    "::Freeze for",
    "::StructuralPartialEq for",
    "UnwindSafe for",
    "::UnsafeUnpin for",
];

pub(crate) fn list(krate: &str, rustdoc: &str, index: &Index) -> Result<Vec<String>> {
    let api = public_api::Builder::from_rustdoc_json(rustdoc).omit_blanket_impls(true).build()?;
    let implied = methods_of_trait_impls(index);
    let items = api.items().filter(|item| !implied.contains(&item.id().0.into()));
    let lines = items.map(text).filter(|line| is_promised(line) && !is_member_in_prelude(line));
    Ok(lines.map(|line| aliases::spelled_out(&shorten_paths(&line, krate))).collect())
}

/// The line of the impl says all that theirs would.
fn methods_of_trait_impls(index: &Index) -> BTreeSet<u64> {
    let impls =
        index.values().map(|item| &item["inner"]["impl"]).filter(|it| !it["trait"].is_null());
    let members = impls.filter_map(|it| it["items"].as_array()).flatten();
    let members = members.filter_map(|id| index.get(&id.to_string()));
    let methods = members.filter(|it| it["inner"].get("function").is_some());
    methods.filter_map(|it| it["id"].as_u64()).collect()
}

fn text(item: &PublicItem) -> String {
    let mut line = String::new();
    for token in item.tokens().map(|token| token.text()) {
        // `public-api` leaves the colon out of `IntoIterator<Item: Bound>`.
        if line.ends_with(char::is_alphanumeric) && token.starts_with(char::is_alphabetic) {
            line.push_str(": ");
        }
        line.push_str(token);
    }
    line
}

fn is_promised(line: &str) -> bool {
    let lacks_trait = line.starts_with("impl") && line.contains(" !");
    !lacks_trait && !UNPROMISED.iter().any(|name| line.contains(name))
}

/// The members of a type in the prelude are listed at its home already.
fn is_member_in_prelude(line: &str) -> bool {
    let Some((_, rest)) = line.split_once("::prelude::") else { return false };
    rest.split([' ', '(']).next().is_some_and(|path| path.contains("::"))
}

/// Drops the private modules from the paths into other crates, which may move their items.
fn shorten_paths(line: &str, krate: &str) -> String {
    let ends_path = |c: char| !c.is_alphanumeric() && c != '_' && c != ':';
    let shorten = |piece: &str| {
        let segments = Vec::from_iter(piece.split("::"));
        let name = segments.iter().position(|it| it.starts_with(char::is_uppercase));
        match (&segments[..], name) {
            (["core" | "alloc" | "std", module, ..], Some(name @ 2..)) => {
                format!("{module}::{}", segments[name..].join("::"))
            }
            ([root, ..], Some(name @ 2..)) if *root != krate => {
                format!("{root}::{}", segments[name..].join("::"))
            }
            _ => piece.to_owned(),
        }
    };
    line.split_inclusive(ends_path).map(shorten).collect()
}
