use super::{Site, extend, misconfigured, variable};
use crate::model::ModelError;
use crate::provider::http::{Config, parse_base};

pub(super) fn locate(config: &Config) -> Result<Site, ModelError> {
    let Some(endpoint) = config.base_url.clone().or_else(|| variable("AZURE_OPENAI_ENDPOINT"))
    else {
        return Err(misconfigured(
            "there is no address: set AZURE_OPENAI_ENDPOINT, or give `base_url` one like \
             `https://RESOURCE.openai.azure.com`",
        ));
    };
    let mut base = parse_base(&endpoint)?;
    // Any other path is a gateway's, or names a deployment as the older API does.
    match base.path().trim_end_matches('/') {
        "" => extend(&mut base, ["openai", "v1"]),
        path if path.ends_with("/openai") && base.query().is_none() => extend(&mut base, ["v1"]),
        _ => {}
    }
    Ok(Site { base, signing: None })
}
