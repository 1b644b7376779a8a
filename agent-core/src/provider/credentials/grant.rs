use std::time::Duration;

use anyhow::{Context as _, ensure};
use reqwest::Request;
use reqwest::header::{AUTHORIZATION, HeaderValue};
use secrecy::{ExposeSecret as _, SecretString};

use super::AccessToken;
use crate::model::ModelError;

/// What a source of credentials gave.
pub(crate) struct Grant {
    pub(super) proof: Proof,
    pub(super) lifetime: Duration,
    /// What must not be shown, should a server quote it.
    pub(super) secrets: Vec<SecretString>,
    /// The Google project that the credentials belong to.
    pub(crate) project: Option<String>,
}

pub(super) enum Proof {
    Bearer(HeaderValue),
    #[cfg(feature = "bedrock")]
    Signature(aws_smithy_runtime_api::client::identity::Identity),
}

/// What an AWS signature is made for.
#[cfg_attr(not(feature = "bedrock"), allow(dead_code))]
pub(crate) struct SigningScope {
    pub(crate) service: &'static str,
    pub(crate) region: Option<String>,
}

impl Grant {
    pub(super) fn bearer(AccessToken { token, lifetime }: AccessToken) -> anyhow::Result<Self> {
        let token = token.expose_secret().trim();
        ensure!(!token.is_empty(), "the token is empty");
        let mut header = HeaderValue::try_from(format!("Bearer {token}"))
            .context("the token holds a line break or control character")?;
        header.set_sensitive(true);
        Ok(Self {
            proof: Proof::Bearer(header),
            lifetime,
            secrets: vec![token.into()],
            project: None,
        })
    }

    /// Adds the proof to a request that is otherwise complete.
    #[cfg_attr(not(feature = "bedrock"), allow(unused_variables))]
    pub(crate) fn authorize(
        &self,
        request: &mut Request,
        scope: Option<&SigningScope>,
    ) -> Result<(), ModelError> {
        match &self.proof {
            Proof::Bearer(header) => {
                request.headers_mut().insert(AUTHORIZATION, header.clone());
                Ok(())
            }
            #[cfg(feature = "bedrock")]
            Proof::Signature(identity) => super::aws::sign(request, identity, scope),
        }
    }
}
