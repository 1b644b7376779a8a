//! Promises that the signatures of items do not show.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::Index;

/// One line for each set to which an addition is a break, so that an addition changes a line: the
/// variants of an exhaustive enum, and the items that a trait requires.
pub(crate) fn closed_sets(index: &Index) -> Option<BTreeSet<String>> {
    let mut lines = BTreeSet::new();
    for item in index.values().filter(|item| item["crate_id"] == 0) {
        let (inner, attributes) = (&item["inner"], item["attrs"].as_array()?);
        let (label, members) = match (inner.get("enum"), inner.get("trait")) {
            (Some(_), _) if attributes.iter().any(|it| it == "non_exhaustive") => continue,
            (Some(it), _) => ("all variants of", &it["variants"]),
            (_, Some(it)) => ("all required items of", &it["items"]),
            _ => continue,
        };
        let members = members.as_array()?.iter().filter_map(|id| index.get(&id.to_string()));
        let required = members.filter(|it| {
            let inner = &it["inner"];
            inner["function"]["has_body"] != true && inner["assoc_const"]["value"].is_null()
        });
        let names = Vec::from_iter(required.filter_map(|it| it["name"].as_str()));
        lines.insert(format!("{label} {}: [{}]", item["name"].as_str()?, names.join(", ")));
    }
    Some(lines)
}

/// One line for each type parameter that has a default.
pub(crate) fn type_defaults(index: &Index) -> BTreeSet<String> {
    let mut lines = BTreeSet::new();
    for item in index.values().filter(|item| item["crate_id"] == 0) {
        let Some(name) = item["name"].as_str() else { continue };
        let kinds = item["inner"].as_object().into_iter().flat_map(|inner| inner.values());
        let parameters = kinds.filter_map(|kind| kind["generics"]["params"].as_array()).flatten();
        for (place, parameter) in parameters.enumerate() {
            let default = &parameter["kind"]["type"]["default"];
            if !default.is_null() {
                lines.insert(format!(
                    "default of {name}'s parameter {}: {}",
                    place + 1,
                    type_name(default)
                ));
            }
        }
    }
    lines
}

fn type_name(it: &Value) -> String {
    match it["resolved_path"]["path"].as_str() {
        Some(path) => path.rsplit("::").take(1).collect(),
        None if it["tuple"].as_array().is_some_and(Vec::is_empty) => "()".into(),
        None => it.to_string(),
    }
}
