//! Prints the public API of one crate, a line for each promise. `api/run` calls it with the crate's
//! name, its rustdoc JSON, and the output of `cargo metadata`.

mod aliases;
mod items;
#[path = "../../agent-macros/src/parse/option_names.rs"]
mod option_names;
mod shapes;

use std::collections::BTreeSet;
use std::{env, fs};

use anyhow::{Context as _, Result, bail};
use serde_json::Value;

fn main() -> Result<()> {
    let [_, package, path, metadata] = &Vec::from_iter(env::args())[..] else {
        bail!("usage: agent-api PACKAGE RUSTDOC_JSON METADATA_JSON");
    };
    let read = |path: &str| -> Result<Value> {
        Ok(serde_json::from_slice(&fs::read(path).with_context(|| format!("reading {path}"))?)?)
    };
    let rustdoc = read(path)?;
    let index = rustdoc["index"].as_object().context("rustdoc's format is unknown")?;

    let mut lines = features(&read(metadata)?, package).context("the package is unknown")?;
    if package == "agent-macros" {
        lines.extend(option_names::names().iter().map(|name| format!("attribute option {name}")));
    }
    lines.extend(shapes::closed_sets(index).context("rustdoc's format is unknown")?);
    lines.extend(shapes::type_defaults(index));
    let items = items::list(&package.replace('-', "_"), path, index);
    lines.extend(items.context("`public-api` does not read this toolchain's rustdoc")?);

    let mut printed = BTreeSet::new();
    // An item that is exported twice has its impls listed twice.
    lines.iter().filter(|line| printed.insert(*line)).for_each(|line| println!("{line}"));
    Ok(())
}

/// Rustdoc's items, by id.
type Index = serde_json::Map<String, Value>;

/// Each feature, and each other feature of the package that it turns on.
fn features(metadata: &Value, package: &str) -> Option<Vec<String>> {
    let package = metadata["packages"].as_array()?.iter().find(|it| it["name"] == package)?;
    let features = package["features"].as_object()?;
    let mut lines = BTreeSet::new();
    for (feature, enabled) in features {
        lines.insert(format!("feature {feature}"));
        let own = enabled.as_array()?.iter().filter_map(Value::as_str);
        let own = own.filter(|name| features.contains_key(*name));
        lines.extend(own.map(|name| format!("feature {feature} enables {name}")));
    }
    Some(lines.into_iter().collect())
}
