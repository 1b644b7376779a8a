//! The rules that come with the crate. Of two that match, the later one wins.

use super::ModelRule;
use crate::model::ReasoningEffort::{self, High, Low, Medium, Off};
use crate::provider::Quirk::{DeferredLoading, NoSchemaBesideTools, ReasonsOnRequest};

const LEVELS: [(ReasoningEffort, &str); 3] = [(Low, "low"), (Medium, "medium"), (High, "high")];
const OFF_OR_HIGH: [(ReasoningEffort, &str); 4] =
    [(Off, "none"), (Low, "high"), (Medium, "high"), (High, "high")];
const OFF_OR_DEFAULT: [(ReasoningEffort, &str); 4] =
    [(Off, "none"), (Low, "default"), (Medium, "default"), (High, "default")];
/// What makes 10 MiB of base64.
const CLAUDE_IMAGE_BYTES: usize = (10 << 20) / 4 * 3;
/// The same for the clouds, which allow half as much.
const CLOUD_IMAGE_BYTES: usize = CLAUDE_IMAGE_BYTES / 2;

pub(super) fn rules(vendor: &str) -> Vec<ModelRule> {
    let models = ModelRule::new;
    let mut rules = vec![
        models("*claude*").max_image_side(8000).max_image_bytes(CLAUDE_IMAGE_BYTES),
        models("*gemini-1.*").quirk(NoSchemaBesideTools),
        models("*gemini-2.*").quirk(NoSchemaBesideTools),
        models("gemini-flash-latest").efforts(LEVELS),
        models("gemini-pro-latest").efforts(LEVELS),
        models("gpt-5.1*").quirk(ReasonsOnRequest),
        models("gpt-5.2*").quirk(ReasonsOnRequest),
        models("gpt-5.3*").quirk(ReasonsOnRequest),
        models("gpt-5.4*").quirk(ReasonsOnRequest),
        models("gpt-5.1-chat*").efforts([(Medium, "medium")]),
        models("gpt-5.2-chat*").efforts([(Medium, "medium")]),
        models("gpt-5.3-chat*").efforts([(Medium, "medium")]),
    ];
    rules.extend(match vendor {
        "bedrock" => vec![
            models("*")
                .quirk(NoSchemaBesideTools)
                .max_image_side(8000)
                .max_image_bytes(CLOUD_IMAGE_BYTES),
            models("*claude*").without_quirk(NoSchemaBesideTools),
        ],
        "anthropic" => {
            let before_4_5 =
                ["claude-2*", "claude-3*", "claude-*-4-0*", "claude-*-4-1*", "claude-*-4-2025*"];
            let older = before_4_5.map(|older| models(older).without_quirk(DeferredLoading));
            [models("claude-*").quirk(DeferredLoading)].into_iter().chain(older).collect()
        }
        "openai" => {
            let since_5_4 = ["gpt-5.4*", "gpt-5.5*", "gpt-5.6*", "gpt-6*"];
            let newer = since_5_4.map(|newer| models(newer).quirk(DeferredLoading));
            newer.into_iter().chain([models("*-nano*").without_quirk(DeferredLoading)]).collect()
        }
        "vertex-anthropic" => vec![models("*").max_image_bytes(CLOUD_IMAGE_BYTES)],
        "groq" => vec![
            models("*").max_stop_sequences(4),
            models("*gpt-oss*").efforts(LEVELS),
            models("*qwen3*").efforts(OFF_OR_DEFAULT),
            models("*qwen3.8-27b*").efforts(LEVELS.into_iter().chain([(Off, "none")])),
        ],
        "mistral" => vec![
            models("*").efforts([]),
            models("mistral-small*").efforts(OFF_OR_HIGH),
            models("mistral-medium*").efforts(OFF_OR_HIGH),
        ],
        "xai" => {
            vec![models("grok-4.5*").efforts(LEVELS), models("grok-4.20*-reasoning*").efforts([])]
        }
        _ => Vec::new(),
    });
    rules
}
