//! The values that a model has given to tools. A trusted tool may hand one back, so its result cannot
//! vouch for them.

use serde_json::Value;

use crate::message::{Content, Message};

/// From this length on, a value is looked for inside others and across them.
const LONG: usize = 6;

/// One entry for each call of `message`, and those of the runs inside the calls that it answers.
pub(super) fn written_in(message: &Message) -> impl Iterator<Item = String> {
    let own = message.tool_calls().map(|call| match serde_json::from_str(call.arguments()) {
        Ok(arguments) => {
            let mut entry = Entry::default();
            entry.add(&arguments);
            entry.finish()
        }
        Err(_) => of_text(call.arguments()),
    });
    let marks = message.results().iter().filter_map(|result| result.mark.as_deref());
    own.chain(marks.flat_map(|mark| mark.written.iter().cloned()))
        .filter(|it| !it.trim().is_empty())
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
                    self.others.extend([" ", &bare(key)]);
                    self.add(field);
                }
            }
            Value::Bool(_) | Value::Null => {}
        }
    }

    fn add_text(&mut self, text: &str) {
        for word in text.split_whitespace() {
            let parts =
                word.split(|letter: char| !letter.is_alphanumeric()).filter(|it| !it.is_empty());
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

fn bare(text: &str) -> String {
    text.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether `entry` may be where a tool got `value` from.
pub(super) fn holds(entry: &str, value: &str) -> bool {
    let (value, words) = (bare(value), Vec::from_iter(entry.split_whitespace()));
    if value.len() >= LONG {
        return words.concat().contains(&value);
    }
    (1..=value.len()).any(|count| words.windows(count).any(|run| run.concat() == value))
}
