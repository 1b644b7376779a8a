//! The server refuses reasoning without the item that it led to, and an item's id without its
//! reasoning. Pruning and token limits part them.

use std::collections::HashSet;

use serde::Deserialize;

use crate::message::Part;
use crate::provider::wire::Target;

/// What the data of a part says of its place in the response.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Place {
    r#type: Option<String>,
    id: Option<String>,
    /// Absent in what the first release stored.
    after: Option<Vec<String>>,
    is_next: bool,
}

impl Place {
    fn is_reasoning(&self) -> bool {
        self.r#type.as_deref() == Some("reasoning")
    }
}

/// For each part, whether what it is paired with is there: reasoning and provider items may then be
/// sent, and text and calls with their ids.
pub(super) fn intact(target: &Target, parts: &[Part]) -> Vec<bool> {
    let places: Vec<_> = parts.iter().map(|part| place(target, part)).collect();
    let mut intact = vec![true; parts.len()];

    let mut follower: Option<&Place> = None;
    for (at, (part, place)) in parts.iter().zip(&places).enumerate().rev() {
        match place {
            Some(place) if place.is_reasoning() => {
                intact[at] = follower.is_some_and(|next| match (&next.after, &place.id) {
                    (Some(after), Some(id)) => next.is_next && after.contains(id),
                    _ => true,
                });
            }
            // Reasoning that is not sent stands between nothing.
            None if matches!(part, Part::Reasoning(_)) => {}
            _ => follower = place.as_ref(),
        }
    }

    let (mut sent, mut any_lost) = (HashSet::new(), false);
    for (at, (part, place)) in parts.iter().zip(&places).enumerate() {
        match (part, place) {
            (Part::Reasoning(_), Some(place)) if place.is_reasoning() && intact[at] => {
                sent.insert(place.id.as_deref());
            }
            (Part::Text(_) | Part::ToolCall(_), Some(Place { after: Some(after), .. })) => {
                intact[at] = after.iter().all(|id| sent.contains(&Some(id.as_str())));
                any_lost |= !intact[at];
            }
            (Part::Text(_) | Part::ToolCall(_), _) => intact[at] = !sent.is_empty(),
            _ => {}
        }
    }

    // The use of a provider tool cannot go without its id. A summary and a program must go anyway.
    if any_lost && sent.is_empty() {
        for (part, intact) in parts.iter().zip(&mut intact) {
            if let Part::ProviderCall(item) | Part::ProviderResult(item) = part {
                *intact = matches!(item.name(), "compaction" | "program" | "mcp_list_tools");
            }
        }
    }
    intact
}

/// `None` for a part that this vendor did not send as an item.
fn place(target: &Target, part: &Part) -> Option<Place> {
    let data = match part {
        Part::Text(text) => text.provider_data(),
        Part::ToolCall(call) => call.provider_data(),
        Part::Reasoning(reasoning) => reasoning.provider_data(),
        Part::ProviderCall(item) | Part::ProviderResult(item) => {
            return target.own(Some(item.provider_data())).map(|_| Place::default());
        }
        Part::Binary(_) => None,
    };
    let data = target.own(data)?;
    let is_in_tags = matches!(part, Part::Reasoning(_)) && data.as_str().starts_with(r#"{"tags""#);
    (!is_in_tags).then(|| data.parse().unwrap_or_default())
}
