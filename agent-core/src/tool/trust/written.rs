//! The values that a model has given to tools. A trusted tool may hand one back, so its result cannot
//! vouch for them.

use serde_json::Value;

use super::occurs::is_unspaced;
use crate::message::{Content, Message};

/// From this length on, a value is looked for inside others and across them.
const LONG: usize = 6;

/// One entry for each call of `message`, and those of the runs inside the calls that it answers.
pub(super) fn written_in(message: &Message) -> impl Iterator<Item = String> {
    let own = message.tool_calls().map(|call| match serde_json::from_str(call.arguments()) {
        Ok(arguments) => of_arguments(&arguments),
        Err(_) => of_text(call.arguments()),
    });
    let marks = message.results().iter().filter_map(|result| result.mark.as_deref());
    own.chain(marks.flat_map(|mark| mark.written.iter().cloned()))
        .filter(|it| !it.trim().is_empty())
}

pub(super) fn of_arguments(arguments: &Value) -> String {
    let mut entry = Entry::default();
    entry.add(arguments);
    entry.finish()
}

pub(super) fn written_as(piece: &Content) -> String {
    of_text(piece.as_text().unwrap_or_default())
}

fn of_text(text: &str) -> String {
    let mut entry = Entry::default();
    entry.add_text(text);
    entry.finish()
}

/// Words in lower case, with spaces between. A tool may change case and punctuation, or join values.
#[derive(Default)]
struct Entry {
    values: String,
    /// Names of fields, and numbers as they read without their signs.
    others: String,
}

impl Entry {
    fn add(&mut self, value: &Value) {
        match value {
            Value::String(text) => self.add_text(text),
            Value::Number(number) => self.add_text(&number.to_string()),
            Value::Array(items) => items.iter().for_each(|item| self.add(item)),
            Value::Object(fields) => {
                for (key, field) in fields {
                    parts(key).for_each(|part| self.others.extend([" ", &bare(part)]));
                    self.add(field);
                }
            }
            Value::Bool(_) | Value::Null => {}
        }
    }

    fn add_text(&mut self, text: &str) {
        for word in text.split_whitespace() {
            let parts = parts(word);
            parts.clone().for_each(|part| self.values.extend([" ", &bare(part)]));
            if parts.count() > 1 && bare(word).len() < LONG {
                self.others.extend([" ", &bare(word)]);
            }
        }
    }

    fn finish(self) -> String {
        self.values + &self.others
    }
}

/// Each stretch of letters and digits. In a script without spaces, each letter is one.
fn parts(text: &str) -> impl Iterator<Item = &str> + Clone {
    let stretches = text.split(|letter: char| !letter.is_alphanumeric());
    let parts = stretches.flat_map(|it| it.split_inclusive(is_unspaced)).flat_map(|it| {
        let (spaced, last) = it.split_at(it.trim_end_matches(is_unspaced).len());
        [spaced, last]
    });
    parts.filter(|it| !it.is_empty())
}

fn bare(text: &str) -> String {
    // Down, up and down again, so that `ẞ`, `ß` and `SS` meet, as do `ı` and `I`.
    let folded = text.chars().flat_map(char::to_lowercase).flat_map(char::to_uppercase);
    folded.flat_map(char::to_lowercase).filter(|letter| letter.is_alphanumeric()).collect()
}

/// Whether `entry` may be where a tool got `value` from.
pub(super) fn holds(entry: &str, value: &str) -> bool {
    // A number is the same with more or fewer zeros behind its point.
    let is_decimal = value.rsplit_once('.').is_some_and(|(whole, fraction)| {
        whole.ends_with(|it: char| it.is_ascii_digit())
            && fraction.bytes().all(|it| it.is_ascii_digit())
    });
    let shortest = value.trim_end_matches('0');
    let is_padded = || !shortest.ends_with('.') && has_words(entry, &format!("{shortest}0"));
    has_words(entry, value) || is_decimal && (has_words(entry, shortest) || is_padded())
}

fn has_words(entry: &str, value: &str) -> bool {
    let (value, words) = (bare(value), Vec::from_iter(entry.split_whitespace()));
    if value.len() >= LONG {
        return words.concat().contains(&value);
    }
    (1..=value.len()).any(|count| words.windows(count).any(|run| run.concat() == value))
}
