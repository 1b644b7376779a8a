//! Tokens and signing keys that expire: where they come from, and their renewal.

#[cfg(feature = "bedrock")]
pub(super) mod aws;
#[cfg(feature = "azure")]
pub(super) mod azure;
#[cfg(any(feature = "bedrock", feature = "azure"))]
mod exchange;
#[cfg(feature = "vertex")]
pub(super) mod google;
mod grant;
mod renewal;
#[cfg(any(feature = "bedrock", feature = "vertex", feature = "azure"))]
mod unheard;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt as _;
use secrecy::SecretString;

pub(super) use self::grant::{Grant, SigningScope};
use self::renewal::Renewal;

/// A source of tokens or signing keys, for [`HttpModel::credentials`](super::HttpModel::credentials).
///
/// The source is asked when a request first needs it, again shortly before what it gave expires,
/// and once more if a server refuses that. However many requests need it at one time, it is asked
/// once. Clones share all this, so one value can serve several models.
///
/// ```
/// use std::time::Duration;
///
/// use agent_core::provider::{AccessToken, Credentials, from_name};
///
/// # async fn ask_the_vault() -> anyhow::Result<String> { Ok(String::new()) }
/// let credentials = Credentials::from_fn(|| async {
///     Ok(AccessToken::new(ask_the_vault().await?, Duration::from_secs(3600)))
/// });
/// let model = from_name("openai:gpt-5")?.credentials(credentials);
/// # Ok::<_, agent_core::model::ModelError>(())
/// ```
#[derive(Clone)]
pub struct Credentials(pub(super) Arc<Renewal>);

impl Credentials {
    /// Tokens from `fetch`, which are sent as `Authorization: Bearer`. It may take one minute.
    pub fn from_fn<F>(fetch: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<AccessToken>> + Send + 'static,
    {
        Self::new(None, move || {
            let token = fetch();
            async { Grant::bearer(token.await?) }
        })
    }

    fn new<F>(aws_profile: Option<String>, fetch: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<Grant>> + Send + 'static,
    {
        Self(Arc::new(Renewal::new(aws_profile, Box::new(move || fetch().boxed()))))
    }

    /// A source in a cloud's crate.
    #[cfg(any(feature = "bedrock", feature = "vertex", feature = "azure"))]
    fn of_cloud<F>(
        aws_profile: Option<String>,
        fetch: impl Fn() -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = anyhow::Result<Grant>> + Send + 'static,
    {
        Self::new(aws_profile, move || unheard::unheard(fetch()))
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").finish_non_exhaustive()
    }
}

/// What the function of [`Credentials::from_fn`] returns. Its `Debug` output hides the token.
#[derive(Debug, Clone)]
pub struct AccessToken {
    token: SecretString,
    lifetime: Duration,
}

impl AccessToken {
    /// A token that is valid for `lifetime` from now. With [`Duration::MAX`], it is used until a
    /// server refuses it.
    pub fn new(token: impl Into<String>, lifetime: Duration) -> Self {
        Self { token: token.into().into(), lifetime }
    }
}
