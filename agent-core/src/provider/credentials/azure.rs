//! Microsoft Entra's tokens, from `azure_identity`.
//!
//! Its credentials keep a token even after a server has refused it, so each serves only once.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context as _, anyhow};
use async_trait::async_trait;
use azure_core::credentials::{Secret, TokenCredential};
use azure_core::error::ErrorKind;
use azure_core::http::headers::Headers;
use azure_core::http::{AsyncRawResponse, ClientOptions, HttpClient, Request, Transport};
use azure_identity::{
    ClientAssertionCredentialOptions, ClientSecretCredential, ClientSecretCredentialOptions,
    DeveloperToolsCredential, ManagedIdentityCredential, ManagedIdentityCredentialOptions,
    UserAssignedId, WorkloadIdentityCredential, WorkloadIdentityCredentialOptions,
};
use tokio::time::timeout;

use super::exchange::Question;
use super::{AccessToken, Credentials, Grant};
use crate::provider::cloud::variable;

const SCOPE: &str = "https://cognitiveservices.azure.com/.default";
/// How long a managed identity is tried where there may be none, as on a laptop.
const PROBE: Duration = Duration::from_secs(5);

impl Credentials {
    /// An application that is registered with Microsoft Entra. `AZURE_AUTHORITY_HOST` is honoured.
    /// Needs the feature `azure`.
    ///
    /// ```
    /// use agent_core::provider::{Credentials, from_name};
    ///
    /// # let (tenant, client, secret) = ("", "", "");
    /// let model = from_name("azure:gpt-5")?
    ///     .credentials(Credentials::azure_client_secret(tenant, client, secret));
    /// # Ok::<_, agent_core::model::ModelError>(())
    /// ```
    pub fn azure_client_secret(
        tenant_id: impl Into<String>,
        client_id: impl Into<String>,
        secret: impl Into<String>,
    ) -> Self {
        let (tenant, client, secret) =
            (tenant_id.into(), client_id.into(), Secret::new(secret.into()));
        Self::of_cloud(None, move || application(tenant.clone(), client.clone(), secret.clone()))
    }
}

/// The order of `DefaultAzureCredential` in Microsoft's other SDKs. The one for Rust has none.
pub(crate) fn default_chain() -> Credentials {
    Credentials::of_cloud(None, || async {
        let only = variable("AZURE_TOKEN_CREDENTIALS").unwrap_or_default().to_lowercase();
        if only == "dev" {
            return developer().await;
        }
        if let [Some(tenant), Some(client), Some(secret)] =
            ["AZURE_TENANT_ID", "AZURE_CLIENT_ID", "AZURE_CLIENT_SECRET"].map(variable)
        {
            return application(tenant, client, Secret::new(secret)).await;
        }
        if variable("AZURE_FEDERATED_TOKEN_FILE").is_some() {
            return workload().await;
        }
        if !only.is_empty() || variable("IDENTITY_ENDPOINT").is_some() {
            return managed().await;
        }
        let problem = match timeout(PROBE, managed()).await {
            Ok(Ok(grant)) => return Ok(grant),
            Ok(Err(error)) => error,
            Err(_) => anyhow!("no answer"),
        };
        developer().await.with_context(|| format!("no managed identity ({problem}), and no login"))
    })
}

async fn application(tenant: String, client: String, secret: Secret) -> anyhow::Result<Grant> {
    let options = ClientSecretCredentialOptions { client_options: client_options() };
    let source = ClientSecretCredential::new(&tenant, client, secret.clone(), Some(options))?;
    // The error holds the server's words, which may quote the secret.
    grant(&*source)
        .await
        .map_err(|error| anyhow!(format!("{error:#}").replace(secret.secret(), "[redacted]")))
}

async fn workload() -> anyhow::Result<Grant> {
    let credential_options = ClientAssertionCredentialOptions { client_options: client_options() };
    let options = WorkloadIdentityCredentialOptions { credential_options, ..Default::default() };
    grant(&*WorkloadIdentityCredential::new(Some(options))?).await
}

async fn managed() -> anyhow::Result<Grant> {
    let user_assigned_id = variable("AZURE_CLIENT_ID").map(UserAssignedId::ClientId);
    let options =
        ManagedIdentityCredentialOptions { user_assigned_id, client_options: client_options() };
    grant(&*ManagedIdentityCredential::new(Some(options))?).await
}

async fn developer() -> anyhow::Result<Grant> {
    grant(&*DeveloperToolsCredential::new(None)?).await
}

async fn grant(source: &dyn TokenCredential) -> anyhow::Result<Grant> {
    let token = source.get_token(&[SCOPE], None).await?;
    let lifetime = SystemTime::from(token.expires_on).duration_since(SystemTime::now());
    Grant::bearer(AccessToken::new(token.token.secret(), lifetime.unwrap_or_default()))
}

fn client_options() -> ClientOptions {
    ClientOptions { transport: Some(Transport::new(Arc::new(Client))), ..Default::default() }
}

#[derive(Debug)]
struct Client;

#[async_trait]
impl HttpClient for Client {
    async fn execute_request(&self, request: &Request) -> azure_core::Result<AsyncRawResponse> {
        let headers = request.headers().iter();
        let question = Question {
            method: request.method().to_string(),
            url: request.url().to_string(),
            headers: headers
                .map(|(name, value)| (name.as_str().into(), value.as_str().into()))
                .collect(),
            body: request.body().into(),
            connect_timeout: Duration::from_secs(10),
        };
        let answer =
            question.ask().await.map_err(|error| azure_core::Error::new(ErrorKind::Io, error))?;
        let mut headers = Headers::new();
        for (name, value) in &answer.headers {
            if let Ok(value) = value.to_str() {
                headers.insert(name.to_string(), value.to_owned());
            }
        }
        Ok(AsyncRawResponse::from_bytes(answer.status.into(), headers, answer.body))
    }
}
