//! Recovering from a refusal: the request is changed and sent again, the step gets a warning, and
//! once a change has helped, the model's later requests have it from the start.

mod memory;
mod remedies;

use self::memory::{Lesson, fingerprint};
pub(super) use self::memory::{Lessons, Memory};
use self::remedies::{Cure, REMEDIES, Suspects};
use super::Target;
use super::fit::{has_images, has_reasoning};
use crate::model::{ModelError, ModelErrorKind, ModelRequest};

/// How often one request is changed and sent again.
const MOST_CHANGES: usize = 6;

/// What was tried for one request.
#[derive(Clone, Default)]
pub(super) struct Recovery {
    /// Each remedy is tried once.
    tried: [bool; REMEDIES.len()],
    adopted: Vec<(Lesson, &'static str)>,
    refusals: usize,
    complaint: String,
}

impl Recovery {
    /// Takes a refusal. If it is the same as before, the last change was of no use, and is undone.
    pub(super) fn hear(&mut self, complaint: &str) {
        if self.complaint == complaint {
            self.adopted.pop();
        }
        complaint.clone_into(&mut self.complaint);
        self.refusals += 1;
    }

    /// The next thing to try against the refusal that was heard last, with its warning.
    pub(super) fn next_lesson(
        &mut self,
        target: &Target,
        request: &ModelRequest,
        refusal: &ModelError,
    ) -> Option<(Lesson, &'static str)> {
        // An image may draw status 413, and a chat template that throws shows as 500.
        let blames_request = refusal.kind() == ModelErrorKind::BadRequest
            || matches!(refusal.status(), Some(413 | 500));
        if !blames_request || self.refusals > MOST_CHANGES {
            return None;
        }
        let mut remedies = REMEDIES.iter().zip(&mut self.tried);
        let (remedy, tried) =
            remedies.find(|(remedy, tried)| !**tried && remedy.answers(&self.complaint))?;
        *tried = true;
        let messages = request.messages().iter();
        let lesson = match remedy.cure {
            Cure::Quirk(quirk) => Lesson::Quirk(quirk),
            Cure::Reasoning => {
                let reasoned = messages.filter(|message| has_reasoning(target, message));
                Lesson::Reasoning(reasoned.map(fingerprint).collect())
            }
            Cure::Images(suspects) => {
                let known = target.memory.lessons().unwrap_or_default();
                let sent = messages.filter(|it| has_images(it) && !known.refuses_images_of(it));
                let mut all: Vec<_> = sent.map(fingerprint).collect();
                let newest = all.len().saturating_sub(1);
                Lesson::Images(match suspects {
                    Suspects::Newest => all.split_off(newest),
                    Suspects::Older => all[..newest].to_vec(),
                    // With one message, this was the first try.
                    Suspects::All if newest == 0 => Vec::new(),
                    Suspects::All => all,
                })
            }
        };
        Some((lesson, remedy.warning))
    }

    pub(super) fn adopt(&mut self, lesson: (Lesson, &'static str)) {
        self.adopted.push(lesson);
    }

    pub(super) fn drop_last(&mut self) {
        self.adopted.pop();
    }

    /// What is known of the model, and what is being tried.
    pub(super) fn lessons(&self, memory: &Memory) -> Lessons {
        let mut lessons = memory.lessons().as_deref().cloned().unwrap_or_default();
        for (lesson, _) in &self.adopted {
            lessons.add(lesson);
        }
        lessons
    }

    pub(super) fn remember(&self, memory: &Memory) {
        for (lesson, _) in &self.adopted {
            memory.learn(lesson);
        }
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        self.adopted.iter().map(|(_, warning)| (*warning).to_owned())
    }
}
