//! A payload's way to Temporal and back: compression, the user's codec, and then the user's store.

use std::io::{Read as _, Write as _};
use std::sync::Arc;
use std::time::Duration;

use agent_core::async_trait;
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use futures::future::{BoxFuture, try_join_all};
use prost::Message as _;
use sha2::{Digest as _, Sha256};
use temporalio_common::data_converters::{
    self, DataConverter, DefaultFailureConverter, PayloadConversionError, PayloadConverter,
    SerializationContextData,
};
use temporalio_common::protos::temporal::api::common::v1::Payload;

use crate::BoxError;

/// Smaller payloads stay readable in Temporal's own pages.
const COMPRESSED_ABOVE: usize = 32 << 10;
pub(crate) const STORED_ABOVE: usize = 256 << 10;
/// Temporal refuses a payload of more than 2 MiB.
const LIMIT: usize = 2_000_000;
/// Room for what is wrapped around a value after it was measured.
const MARGIN: usize = 150_000;
const MOST_INFLATED: u64 = 1 << 30;
const STORE_TIMEOUT: Duration = Duration::from_secs(60);

const GZIP: &[u8] = b"agent/gzip";
const CODED: &[u8] = b"agent/coded";
const STORED: &[u8] = b"agent/stored";

/// A place for payloads that are too large for Temporal, such as a bucket or a shared folder.
///
/// All workers and clients of a task queue need the same one. Keep each payload for as long as
/// Temporal keeps the run's history; nothing here deletes one. A call that fails is tried three times
/// in all. Calls should be quick, since Temporal gives a workflow ten seconds for each of its turns.
#[async_trait]
pub trait PayloadStore: Send + Sync + 'static {
    /// Stores `data`. The key is its SHA-256 in hex, so a key that is taken has the same data.
    async fn put(&self, key: &str, data: &[u8]) -> Result<(), BoxError>;

    /// What was stored under `key`.
    async fn get(&self, key: &str) -> Result<Vec<u8>, BoxError>;
}

/// A reversible change to every payload, such as encryption.
///
/// All workers and clients of a task queue need the same one. It is given payloads after they are
/// compressed, and a [`PayloadStore`] sees only what it returns. Payloads from before it was set
/// are read as they are.
#[async_trait]
pub trait PayloadCodec: Send + Sync + 'static {
    /// What is kept in the place of `data`. It may differ from one call to the next.
    async fn encode(&self, data: &[u8]) -> Result<Vec<u8>, BoxError>;

    /// Undoes [`encode`](Self::encode), for as long as Temporal keeps the run's history. To change
    /// keys, have `encode` name its key in what it returns.
    async fn decode(&self, data: &[u8]) -> Result<Vec<u8>, BoxError>;
}

#[derive(Clone, Default)]
pub(crate) struct Codec {
    pub(crate) store: Option<Arc<dyn PayloadStore>>,
    pub(crate) inner: Option<Arc<dyn PayloadCodec>>,
}

impl Codec {
    pub(crate) fn converter(&self) -> DataConverter {
        let failures = DefaultFailureConverter::default();
        DataConverter::new(PayloadConverter::default(), failures, self.clone())
    }

    /// Whether `json` can be sent as a payload.
    pub(crate) async fn fits(&self, json: Vec<u8>) -> Result<bool, BoxError> {
        if self.store.is_some() {
            return Ok(true);
        }
        let payload = self.shrink(labelled(b"json/plain", json)).await?;
        Ok(payload.encoded_len() <= LIMIT - MARGIN)
    }

    async fn shrink(&self, mut payload: Payload) -> Result<Payload, BoxError> {
        if payload.data.len() > COMPRESSED_ABOVE {
            let compressing = move || compress(&payload.encode_to_vec());
            payload = labelled(GZIP, tokio::task::spawn_blocking(compressing).await??);
        }
        if let Some(inner) = &self.inner {
            let coded = inner.encode(&payload.encode_to_vec()).await;
            payload = labelled(CODED, coded.map_err(codec_failed)?);
        }
        Ok(payload)
    }

    async fn pack(self, payload: Payload) -> Result<Payload, BoxError> {
        let payload = self.shrink(payload).await?;
        match (&self.store, payload.encoded_len()) {
            (Some(store), size) if size > STORED_ABOVE => {
                let data = payload.encode_to_vec();
                let key = key_of(&data);
                persist(|| store.put(&key, &data)).await?;
                Ok(labelled(STORED, key.into_bytes()))
            }
            (_, size) if size > LIMIT => Err(format!(
                "a payload has {size} bytes when compressed, and Temporal takes at most {LIMIT}; \
                 give workers and clients a `payload_store`"
            )
            .into()),
            _ => Ok(payload),
        }
    }

    async fn unpack(self, mut payload: Payload) -> Result<Payload, BoxError> {
        if has_label(&payload, STORED) {
            let store =
                self.store.ok_or("a payload is in a store, and no `payload_store` is set")?;
            let key = String::from_utf8(payload.data)?;
            // A store may make a path of the key.
            if key.len() != 64 || !key.bytes().all(|byte| byte.is_ascii_hexdigit()) {
                return Err("the key of a stored payload is malformed".into());
            }
            let data = persist(|| store.get(&key)).await?;
            if key_of(&data) != key {
                return Err(format!("the stored payload {key} has been changed").into());
            }
            payload = Payload::decode(&*data)?;
        }
        if has_label(&payload, CODED) {
            let inner = self.inner.ok_or("a payload is encoded, and no `payload_codec` is set")?;
            let data = inner.decode(&payload.data).await.map_err(codec_failed)?;
            payload = Payload::decode(&*data)?;
        }
        if has_label(&payload, GZIP) {
            let mut data = Vec::new();
            GzDecoder::new(&*payload.data).take(MOST_INFLATED).read_to_end(&mut data)?;
            payload = Payload::decode(&*data)?;
        }
        Ok(payload)
    }
}

type Converted = BoxFuture<'static, Result<Vec<Payload>, PayloadConversionError>>;

impl data_converters::PayloadCodec for Codec {
    fn encode(&self, _: &SerializationContextData, payloads: Vec<Payload>) -> Converted {
        all(payloads.into_iter().map(|payload| self.clone().pack(payload)))
    }

    fn decode(&self, _: &SerializationContextData, payloads: Vec<Payload>) -> Converted {
        all(payloads.into_iter().map(|payload| self.clone().unpack(payload)))
    }
}

fn all(
    each: impl Iterator<Item: Future<Output = Result<Payload, BoxError>> + Send + 'static>,
) -> Converted {
    let joined = try_join_all(each);
    Box::pin(async { joined.await.map_err(PayloadConversionError::EncodingError) })
}

/// Tries a store three times, since a result that cannot be stored ends its run.
async fn persist<'a, T>(
    attempt: impl Fn() -> BoxFuture<'a, Result<T, BoxError>>,
) -> Result<T, BoxError> {
    let mut pauses = [1, 4].into_iter();
    loop {
        let error = match tokio::time::timeout(STORE_TIMEOUT, attempt()).await {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(error)) => error,
            Err(elapsed) => elapsed.into(),
        };
        let seconds = pauses.next().ok_or_else(|| format!("the payload store failed: {error}"))?;
        tokio::time::sleep(Duration::from_secs(seconds)).await;
    }
}

fn compress(data: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(data)?;
    encoder.finish()
}

fn key_of(data: &[u8]) -> String {
    Sha256::digest(data).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn codec_failed(error: BoxError) -> String {
    format!("the payload codec failed: {error}")
}

pub(crate) fn labelled(encoding: &[u8], data: Vec<u8>) -> Payload {
    let metadata = [("encoding".to_owned(), encoding.to_vec())].into();
    Payload { metadata, data, ..Payload::default() }
}

fn has_label(payload: &Payload, encoding: &[u8]) -> bool {
    payload.metadata.get("encoding").is_some_and(|label| label == encoding)
}
