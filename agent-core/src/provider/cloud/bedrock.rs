use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Site, check_region, extend, misconfigured, variable};
use crate::model::ModelError;
use crate::provider::Protocol;
use crate::provider::credentials::SigningScope;
use crate::provider::http::{Config, parse_base};

/// What AWS escapes in a segment of a path.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(super) async fn locate(config: &Config) -> Result<Site, ModelError> {
    let region = region(config).await;
    if let Some(region) = &region {
        check_region(region)?;
    }
    let is_converse = config.vendor.protocol == Protocol::BedrockConverse;
    let given = config.base_url.clone().or_else(|| endpoint_variable().filter(|_| is_converse));
    let address = match (given, &region) {
        (Some(address), _) => address,
        (None, Some(region)) if is_converse => runtime_origin(region),
        (None, Some(region)) => format!("https://bedrock-mantle.{region}.api.aws"),
        (None, None) => {
            return Err(misconfigured(
                "there is no region: set AWS_REGION, or give one with `region`",
            ));
        }
    };
    let mut base = parse_base(&address)?;
    if !is_converse && base.path() == "/" {
        if !config.model.contains("gpt-oss") {
            extend(&mut base, ["openai"]);
        }
        extend(&mut base, ["v1"]);
    }
    let service = if is_converse { "bedrock" } else { "bedrock-mantle" };
    Ok(Site { base, signing: Some(SigningScope { service, region }) })
}

async fn region(config: &Config) -> Option<String> {
    let region = config.region.clone().or_else(region_variable);
    #[cfg(feature = "bedrock")]
    if region.is_none() && (config.base_url.is_none() || config.credentials().is_some()) {
        let profile = config.credentials().and_then(|source| source.0.aws_profile.as_deref());
        return crate::provider::credentials::aws::profile_region(profile).await;
    }
    region
}

pub(crate) fn region_variable() -> Option<String> {
    variable("AWS_REGION").or_else(|| variable("AWS_DEFAULT_REGION"))
}

fn endpoint_variable() -> Option<String> {
    let address =
        variable("AWS_ENDPOINT_URL_BEDROCK_RUNTIME").or_else(|| variable("AWS_ENDPOINT_URL"));
    address.filter(|_| !is_set("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS"))
}

fn runtime_origin(region: &str) -> String {
    let fips = if is_set("AWS_USE_FIPS_ENDPOINT") { "-fips" } else { "" };
    let domain = match region.split('-').next() {
        Some("cn") => "amazonaws.com.cn",
        Some("eusc") => "amazonaws.eu",
        _ => "amazonaws.com",
    };
    format!("https://bedrock-runtime{fips}.{region}.{domain}")
}

fn is_set(flag: &str) -> bool {
    variable(flag).is_some_and(|value| value.eq_ignore_ascii_case("true"))
}

/// What follows the base in the path of a request. The id is one segment, even if it is an ARN.
pub(crate) fn model_path(id: &str, stream: bool) -> String {
    let operation = if stream { "converse-stream" } else { "converse" };
    format!("/model/{}/{operation}", utf8_percent_encode(id, RESERVED))
}

/// AWS answers 403, and not 401, to keys that are no longer good.
pub(crate) fn is_expired(error: &ModelError) -> bool {
    let message = error.message();
    error.status() == Some(403)
        && (message.contains("security token") || message.contains("expired"))
}
