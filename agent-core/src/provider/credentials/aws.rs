//! AWS's keys, from `aws-config`, and signatures, from `aws-sigv4`.

use std::time::{Duration, SystemTime};

use aws_config::Region;
use aws_config::default_provider::credentials::DefaultCredentialsChain;
use aws_config::meta::region::ProvideRegion as _;
use aws_config::profile::{ProfileFileCredentialsProvider, ProfileFileRegionProvider};
use aws_config::provider_config::ProviderConfig;
use aws_credential_types::Credentials as Keys;
use aws_credential_types::provider::ProvideCredentials as _;
use aws_sigv4::http_request::{SignableBody, SignableRequest, SigningSettings};
use aws_sigv4::sign::v4::SigningParams;
use aws_smithy_runtime_api::client::http::{
    HttpConnector, HttpConnectorFuture, SharedHttpConnector, http_client_fn,
};
use aws_smithy_runtime_api::client::identity::Identity;
use aws_smithy_runtime_api::client::orchestrator::{HttpRequest, HttpResponse};
use aws_smithy_runtime_api::client::result::ConnectorError;
use reqwest::Request;
use reqwest::header::{AUTHORIZATION, HeaderValue};

use super::exchange::Question;
use super::grant::Proof;
use super::unheard::{unheard, unheard_now};
use super::{Credentials, Grant, SigningScope};
use crate::model::{ModelError, ModelErrorKind};
use crate::provider::cloud::aws_region_variable;

/// Keys that name no end are read again after this, as by AWS's SDK: their file may have changed.
const ASSUMED_LIFETIME: Duration = Duration::from_secs(15 * 60);

impl Credentials {
    /// Fixed keys that sign requests to Bedrock. Needs the feature `bedrock`.
    pub fn aws_keys(
        access_key_id: impl Into<String>,
        secret_access_key: impl Into<String>,
        session_token: Option<String>,
    ) -> Self {
        let keys = Keys::new(access_key_id, secret_access_key, session_token, None, "agent-core");
        Self::new(None, move || std::future::ready(Ok(grant(keys.clone()))))
    }

    /// A profile in AWS's config files: its keys, role, single sign-on or `credential_process`, and
    /// its region if no other is set. Needs the feature `bedrock`.
    ///
    /// ```
    /// use agent_core::provider::{Credentials, from_name};
    ///
    /// let model = from_name("bedrock:us.amazon.nova-pro-v1:0")?
    ///     .credentials(Credentials::aws_profile("billing"));
    /// # Ok::<_, agent_core::model::ModelError>(())
    /// ```
    pub fn aws_profile(name: impl Into<String>) -> Self {
        let name = name.into();
        Self::of_cloud(Some(name.clone()), move || {
            let name = name.clone();
            async move {
                let config = provider_config(region(Some(&name)).await);
                let profile = ProfileFileCredentialsProvider::builder().configure(&config);
                Ok(grant(profile.profile_name(name).build().provide_credentials().await?))
            }
        })
    }
}

/// Wherever AWS's SDK looks.
pub(crate) fn default_chain() -> Credentials {
    Credentials::of_cloud(None, || async {
        let region = region(None).await;
        let chain = DefaultCredentialsChain::builder().region(region.clone());
        Ok(grant(
            chain.configure(provider_config(region)).build().await.provide_credentials().await?,
        ))
    })
}

/// The region of the profile `name`, or else of the one that the environment chooses.
pub(crate) async fn profile_region(name: Option<&str>) -> Option<String> {
    let mut profile = ProfileFileRegionProvider::builder();
    if let Some(name) = name {
        profile = profile.profile_name(name);
    }
    Some(unheard(profile.build().region()).await?.to_string())
}

async fn region(profile: Option<&str>) -> Region {
    let region = match aws_region_variable() {
        Some(region) => Some(region),
        None => profile_region(profile).await,
    };
    // STS must be asked in some region, and what it gives is good in all.
    Region::new(region.unwrap_or_else(|| "us-east-1".into()))
}

fn provider_config(region: Region) -> ProviderConfig {
    let client = http_client_fn(|settings, _| {
        let connect_timeout = settings.connect_timeout().unwrap_or(Duration::from_secs(10));
        SharedHttpConnector::new(Connector { connect_timeout })
    });
    ProviderConfig::without_region().with_http_client(client).with_region(Some(region))
}

fn grant(keys: Keys) -> Grant {
    let left = |end: SystemTime| end.duration_since(SystemTime::now()).unwrap_or_default();
    let secrets = [keys.secret_access_key()].into_iter().chain(keys.session_token());
    Grant {
        lifetime: keys.expiry().map_or(ASSUMED_LIFETIME, left),
        secrets: secrets.map(Into::into).collect(),
        proof: Proof::Signature(keys.into()),
        project: None,
    }
}

pub(super) fn sign(
    request: &mut Request,
    identity: &Identity,
    scope: Option<&SigningScope>,
) -> Result<(), ModelError> {
    let problem = match scope {
        Some(SigningScope { service, region: Some(region) }) => {
            let sign = || add_signature(request, identity, service, region);
            match unheard_now(sign) {
                Some(()) => return Ok(()),
                None => "the request cannot be signed: a key or a header has illegal characters",
            }
        }
        Some(_) => "a signature needs a region: set AWS_REGION, or give one with `region`",
        None => "AWS's keys sign requests to Bedrock only",
    };
    Err(ModelError::new(ModelErrorKind::Configuration, problem))
}

fn add_signature(
    request: &mut Request,
    identity: &Identity,
    service: &str,
    region: &str,
) -> Option<()> {
    let params = SigningParams::builder()
        .identity(identity)
        .region(region)
        .name(service)
        .time(SystemTime::now())
        .settings(SigningSettings::default());
    let params = params.build().ok()?.into();
    request.headers_mut().remove(AUTHORIZATION);
    // A gateway on the way may change or remove the user's own headers, so they are not signed.
    let headers = [("content-type", request.headers().get("content-type")?.to_str().ok()?)];
    let body = SignableBody::Bytes(request.body()?.as_bytes()?);
    let signable =
        SignableRequest::new("POST", request.url().as_str(), headers.into_iter(), body).ok()?;
    let (instructions, _) = aws_sigv4::http_request::sign(signable, &params).ok()?.into_parts();
    for header in instructions.into_parts().0 {
        let mut value = HeaderValue::from_str(header.value()).ok()?;
        value.set_sensitive(true);
        request.headers_mut().insert(header.name(), value);
    }
    Some(())
}

#[derive(Debug)]
struct Connector {
    connect_timeout: Duration,
}

impl HttpConnector for Connector {
    fn call(&self, request: HttpRequest) -> HttpConnectorFuture {
        let question = Question {
            method: request.method().to_owned(),
            url: request.uri().to_owned(),
            headers: request
                .headers()
                .iter()
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
            body: request.body().bytes().unwrap_or_default().to_vec().into(),
            connect_timeout: self.connect_timeout,
        };
        HttpConnectorFuture::new(async move {
            respond(question).await.map_err(|error| ConnectorError::io(error.into()))
        })
    }
}

async fn respond(question: Question) -> anyhow::Result<HttpResponse> {
    let answer = question.ask().await?;
    let mut response = HttpResponse::new(answer.status.try_into()?, answer.body.into());
    for (name, value) in &answer.headers {
        if let Ok(value) = value.to_str() {
            response.headers_mut().try_append(name.to_string(), value.to_owned())?;
        }
    }
    Ok(response)
}
