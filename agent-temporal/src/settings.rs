//! Reading Temporal's environment variables and profile file.

use temporalio_client::ConnectionOptions;
use temporalio_client::envconfig::ConfigError;
use temporalio_common::envconfig::load_client_config_profile;

pub(crate) struct Settings {
    pub(crate) options: ConnectionOptions,
    pub(crate) namespace: String,
}

impl Settings {
    /// What is given here wins over what is found.
    pub(crate) fn load(address: Option<String>, namespace: Option<String>) -> Result<Self, String> {
        let mut profile = load_client_config_profile(Default::default(), None).map_err(unusable)?;
        let namespace = filled(namespace.or(profile.namespace.take()));
        // The SDK's own default has the scheme `http`, with which it would ignore the TLS settings.
        let address = filled(address.or(profile.address));
        profile.address = address.or_else(|| Some("localhost:7233".into()));
        profile.api_key = filled(profile.api_key);
        // The SDK would leave such a key out without a word.
        if profile.api_key.iter().any(|key| !key.bytes().all(|byte| byte.is_ascii_graphic())) {
            return Err("`TEMPORAL_API_KEY` has a character that no key has".into());
        }

        let may_use_tls = profile.tls.as_ref().is_none_or(|tls| tls.disabled != Some(true));
        let mut options = ConnectionOptions::try_from(profile).map_err(unusable)?;
        match (options.target.scheme(), options.tls_options.is_some()) {
            ("https", true) | ("http", false) => {}
            ("https", false) if may_use_tls => options.tls_options = Some(Default::default()),
            ("https", false) => {
                return Err("the address is `https`, but `TEMPORAL_TLS` is `false`".into());
            }
            ("http", true) => {
                return Err("the address is `http`, but an API key or a setting asks for TLS; \
                    give it as `host:port`, or set `TEMPORAL_TLS=false`"
                    .into());
            }
            _ => return Err("the address must be `host:port`, or an `http` or `https` URL".into()),
        }
        Ok(Self { options, namespace: namespace.unwrap_or_else(|| "default".into()) })
    }
}

/// A variable that is set to nothing counts as unset, and one read from a file may end in a newline.
fn filled(value: Option<String>) -> Option<String> {
    value.map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

fn unusable(error: ConfigError) -> String {
    // The further lines of a syntax error quote the file, perhaps at its key.
    let error = error.to_string();
    let why = error.lines().next().unwrap_or_default();
    format!("the `TEMPORAL_*` variables, or a profile or certificate file, cannot be used: {why}")
}
