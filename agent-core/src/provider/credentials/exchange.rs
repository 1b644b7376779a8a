//! HTTP for the clouds' crates, whose own clients would bring a second TLS stack.

use std::time::Duration;

use anyhow::ensure;
use bytes::Bytes;
use reqwest::header::HeaderMap;
use reqwest::{Method, Url};

const LONGEST_BODY: usize = 1 << 20;

pub(super) struct Answer {
    pub(super) status: u16,
    pub(super) headers: HeaderMap,
    pub(super) body: Vec<u8>,
}

pub(super) struct Question {
    pub(super) method: String,
    pub(super) url: String,
    pub(super) headers: Vec<(String, String)>,
    pub(super) body: Bytes,
    pub(super) connect_timeout: Duration,
}

impl Question {
    /// Sends it on a connection of its own: the next is an hour away.
    pub(super) async fn ask(self) -> anyhow::Result<Answer> {
        let url = Url::parse(&self.url)?;
        let mut client = crate::net::client_for(&url, false)?
            .connect_timeout(self.connect_timeout)
            .redirect(reqwest::redirect::Policy::none());
        if url.scheme() == "http" {
            // Only a machine's own metadata service is asked in the clear, and no proxy may hear it.
            client = client.no_proxy();
        }
        let method = Method::from_bytes(self.method.as_bytes())?;
        let mut request = client.build()?.request(method, url).body(self.body);
        for (name, value) in self.headers {
            request = request.header(name, value);
        }
        let mut response = request.send().await.map_err(reqwest::Error::without_url)?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(reqwest::Error::without_url)? {
            body.extend_from_slice(&chunk);
            ensure!(body.len() <= LONGEST_BODY, "the answer is over {LONGEST_BODY} bytes");
        }
        Ok(Answer { status: response.status().as_u16(), headers: response.headers().clone(), body })
    }
}
