//! Responses that come in rounds, as Gemini's do when they reach a limit for one request.

use serde::Deserialize;

use super::Draft;
use crate::message::Part;
use crate::model::{Flaw, ModelRequest, ModelResponse};

const MOST_ROUNDS: usize = 16;

pub(super) struct Continuation {
    so_far: ModelResponse,
    token: String,
    rounds: usize,
}

impl Continuation {
    /// Adds a round. Gives the response once it is whole, or has had all the rounds, bytes and
    /// money that it may have. It then still says that it stopped early.
    pub(super) fn join(
        earlier: &mut Option<Box<Self>>,
        mut response: ModelResponse,
        request: &ModelRequest,
    ) -> Option<ModelResponse> {
        let mut rounds = 1;
        if let Some(earlier) = earlier.take() {
            rounds += earlier.rounds;
            response.parts.splice(..0, earlier.so_far.parts);
            response.warnings.splice(..0, earlier.so_far.warnings);
            response.usage += earlier.so_far.usage;
        }
        let may_go_on = |_: &String| {
            rounds < MOST_ROUNDS
                && size(&response.parts) < request.max_response_bytes()
                && request.pay_for_another_attempt()
        };
        let Some(token) = token(&response).filter(may_go_on) else { return Some(response) };
        *earlier = Some(Box::new(Self { so_far: response, token, rounds }));
        None
    }

    pub(super) fn ask<'a>(&'a self, draft: &mut Draft<'a>) {
        draft.set(&["continuationToken"], self.token.as_str());
    }

    /// How many calls the earlier rounds made.
    pub(super) fn calls(&self) -> usize {
        self.so_far.parts.iter().filter(|part| matches!(part, Part::ToolCall(_))).count()
    }
}

fn token(response: &ModelResponse) -> Option<String> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Metadata {
        continuation_token: String,
    }
    let Flaw::Stopped(_) = response.flaw.as_deref()? else { return None };
    Some(response.provider_metadata()?.parse::<Metadata>().ok()?.continuation_token)
}

fn size(parts: &[Part]) -> usize {
    let sizes = parts.iter().map(|part| match part {
        Part::Text(text) => text.text().len(),
        Part::Reasoning(reasoning) => reasoning.text().len(),
        Part::ToolCall(call) => call.arguments().len(),
        Part::Binary(media) => media.data().len(),
        Part::ProviderCall(item) | Part::ProviderResult(item) => {
            item.provider_data().data().as_str().len()
        }
    });
    sizes.sum::<usize>() + size_of_val(parts)
}
