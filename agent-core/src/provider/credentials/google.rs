//! Google's tokens, from `gcp_auth`.
//!
//! Its providers keep a token even after a server has refused it, so each serves only once.

use std::path::PathBuf;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use gcp_auth::{CustomServiceAccount, TokenProvider};

use super::{AccessToken, Credentials, Grant};

const SCOPE: &str = "https://www.googleapis.com/auth/cloud-platform";

impl Credentials {
    /// The service account in a key file, and its project if no other is set. The file is read for
    /// each token, so it can be replaced. Needs the feature `vertex`.
    ///
    /// ```
    /// use agent_core::provider::{Credentials, from_name};
    ///
    /// let model = from_name("vertex:gemini-3-flash")?
    ///     .credentials(Credentials::google_service_account("/run/secrets/vertex.json"));
    /// # Ok::<_, agent_core::model::ModelError>(())
    /// ```
    pub fn google_service_account(key_file: impl Into<PathBuf>) -> Self {
        let key_file = key_file.into();
        Self::of_cloud(None, move || {
            let key_file = key_file.clone();
            async move { grant(&CustomServiceAccount::from_file(key_file)?).await }
        })
    }
}

/// Google's application default credentials.
pub(crate) fn default_chain() -> Credentials {
    Credentials::of_cloud(None, || async { grant(&*gcp_auth::provider().await?).await })
}

async fn grant(provider: &dyn TokenProvider) -> anyhow::Result<Grant> {
    let token = provider.token(&[SCOPE]).await?;
    let end =
        UNIX_EPOCH + Duration::from_secs(token.expires_at().as_second().try_into().unwrap_or(0));
    let lifetime = end.duration_since(SystemTime::now());
    let grant = Grant::bearer(AccessToken::new(token.as_str(), lifetime.unwrap_or_default()))?;
    let project = provider.project_id().await.ok().map(|project| project.to_string());
    Ok(Grant { project, ..grant })
}
