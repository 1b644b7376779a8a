//! The clouds' rows of the table of vendors. Their addresses depend on the account.

use super::Cloud::{Azure, Bedrock, Vertex};
use crate::provider::Protocol::{Anthropic, BedrockConverse, Gemini, OpenAiChat, OpenAiResponses};
use crate::provider::Quirk::{
    CallsNeedTools, MaxCompletionTokens, NoEmptyContent, NoReasoningEcho, ShortCallIds,
};
use crate::provider::Vendor;

const AWS_KEY: Option<&str> = Some("AWS_BEARER_TOKEN_BEDROCK");
const AZURE_KEY: Option<&str> = Some("AZURE_OPENAI_API_KEY");

const BEDROCK: Vendor =
    Vendor::row("bedrock", BedrockConverse, "", AWS_KEY, &[CallsNeedTools]).on(Bedrock);
const BEDROCK_OPENAI: Vendor =
    Vendor::row("bedrock-openai", OpenAiResponses, "", AWS_KEY, &[]).on(Bedrock);
const VERTEX: Vendor = Vendor::row("vertex", Gemini, "", None, &[]).on(Vertex);
const VERTEX_ANTHROPIC: Vendor =
    Vendor::row("vertex-anthropic", Anthropic, "", None, &[]).on(Vertex);
const AZURE: Vendor = Vendor::row("azure", OpenAiResponses, "", AZURE_KEY, &[]).on(Azure);
const AZURE_CHAT: Vendor = Vendor::row(
    "azure-chat",
    OpenAiChat,
    "",
    AZURE_KEY,
    &[MaxCompletionTokens, NoEmptyContent, NoReasoningEcho, ShortCallIds],
)
.on(Azure);

pub(crate) const VENDORS: [Vendor; 6] =
    [BEDROCK, BEDROCK_OPENAI, VERTEX, VERTEX_ANTHROPIC, AZURE, AZURE_CHAT];

/// The vendor that serves `model`, where a cloud speaks several protocols. Each has a name of its
/// own, so that no model is sent the signatures of another maker's.
pub(crate) fn route(vendor: Vendor, model: &str) -> Vendor {
    let other = match (vendor.cloud, vendor.protocol) {
        (Some(Vertex), Gemini) if model.starts_with("claude") => VERTEX_ANTHROPIC,
        (Some(Bedrock), BedrockConverse)
            if model.starts_with("openai.") && !model.contains("gpt-oss") =>
        {
            BEDROCK_OPENAI
        }
        _ => return vendor,
    };
    // The quirks of Converse are not the other protocol's, but those that the user added may be.
    let quirks = vendor.quirks & !BEDROCK.quirks;
    Vendor { name: other.name, protocol: other.protocol, quirks, ..vendor }
}
