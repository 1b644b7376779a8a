//! A loopback HTTP server that plays scripted answers and records what it was sent.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use agent_core::async_trait;
use agent_core::message::Part;
use agent_core::model::{Delta, DeltaSink};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::Instant;

#[derive(Clone)]
pub enum Ending {
    Clean,
    /// The connection closes in the middle of the body.
    Abort,
    /// Nothing more is sent, and the connection stays open.
    Hang,
    /// This is sent every second, for ever.
    Repeat(String),
    /// This is sent without a pause, for ever.
    Flood(String),
}

#[derive(Clone)]
pub struct Answer {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    /// Each is sent as an HTTP chunk, which the client reads apart from the others.
    pub chunks: Vec<Vec<u8>>,
    pub ending: Ending,
}

impl Answer {
    pub fn new(status: u16, body: impl ToString) -> Self {
        let chunks = vec![body.to_string().into_bytes()];
        Self { status, headers: Vec::new(), chunks, ending: Ending::Clean }
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    pub fn ending(self, ending: Ending) -> Self {
        Self { ending, ..self }
    }

    /// The same body in pieces whose lengths `length` gives.
    pub fn split(self, mut length: impl FnMut() -> usize) -> Self {
        let body = self.chunks.concat();
        let (mut rest, mut chunks) = (&body[..], Vec::new());
        while !rest.is_empty() {
            let (piece, after) = rest.split_at(length().clamp(1, rest.len()));
            chunks.push(piece.to_vec());
            rest = after;
        }
        Self { chunks, ..self }
    }
}

#[derive(Clone)]
pub struct Received {
    pub path: String,
    pub headers: HashMap<String, String>,
    pub body: String,
    pub at: Instant,
    pub connection: usize,
}

impl Received {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("{error}: {}", self.body))
    }
}

type Answers = Arc<dyn Fn(usize, &Received) -> Answer + Send + Sync>;

pub struct Server {
    pub url: String,
    received: Arc<Mutex<Vec<Received>>>,
    task: JoinHandle<()>,
}

impl Server {
    /// Gives the answers in order, and then the last one again and again.
    pub async fn start(answers: impl IntoIterator<Item = Answer>) -> Self {
        let answers = Vec::from_iter(answers);
        Self::answering(move |earlier, _| answers[earlier.min(answers.len() - 1)].clone()).await
    }

    /// Answers each request as `answer` does, which is also told how many came before.
    pub async fn answering(
        answer: impl Fn(usize, &Received) -> Answer + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/v1", listener.local_addr().unwrap());
        let answers: Answers = Arc::new(answer);
        let received = Arc::<Mutex<Vec<Received>>>::default();
        let log = received.clone();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((socket, _)) = listener.accept().await {
                connections.spawn(serve(socket, connections.len(), answers.clone(), log.clone()));
            }
        });
        Self { url, received, task }
    }

    pub fn received(&self) -> Vec<Received> {
        self.received.lock().unwrap().clone()
    }

    pub fn last(&self) -> Received {
        self.received.lock().unwrap().last().expect("no request came").clone()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn serve(
    socket: TcpStream,
    connection: usize,
    answers: Answers,
    log: Arc<Mutex<Vec<Received>>>,
) -> Option<()> {
    socket.set_nodelay(true).ok()?;
    let mut socket = BufReader::new(socket);
    loop {
        let request = read_request(&mut socket, connection).await?;
        let answer = {
            let mut log = log.lock().unwrap();
            let answer = answers(log.len(), &request);
            log.push(request);
            answer
        };
        let mut out =
            format!("HTTP/1.1 {} Scripted\r\ntransfer-encoding: chunked\r\n", answer.status);
        out.extend(answer.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        let mut out = format!("{out}\r\n").into_bytes();
        out.extend(
            answer.chunks.iter().filter(|chunk| !chunk.is_empty()).flat_map(|chunk| frame(chunk)),
        );
        socket.write_all(&out).await.ok()?;
        match &answer.ending {
            Ending::Clean => socket.write_all(&frame(b"")).await.ok()?,
            Ending::Abort => return None,
            Ending::Hang => std::future::pending().await,
            Ending::Flood(text) => loop {
                socket.write_all(&frame(text.as_bytes())).await.ok()?;
            },
            Ending::Repeat(text) => loop {
                socket.write_all(&frame(text.as_bytes())).await.ok()?;
                tokio::time::sleep(Duration::from_secs(1)).await;
            },
        }
    }
}

pub fn frame(chunk: &[u8]) -> Vec<u8> {
    [format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat()
}

pub async fn read_request(
    socket: &mut BufReader<TcpStream>,
    connection: usize,
) -> Option<Received> {
    let mut lines = socket.lines();
    let path = lines.next_line().await.ok()??.split(' ').nth(1)?.to_owned();
    let mut headers = HashMap::new();
    while let Some((name, value)) = lines.next_line().await.ok()??.split_once(": ") {
        headers.insert(name.to_lowercase(), value.to_owned());
    }
    let mut body = vec![0; headers.get("content-length")?.parse().ok()?];
    socket.read_exact(&mut body).await.ok()?;
    Some(Received {
        path,
        headers,
        body: String::from_utf8(body).ok()?,
        at: Instant::now(),
        connection,
    })
}

/// What a response says, gathered from its deltas or from its parts.
#[derive(Debug, Default, PartialEq)]
pub struct Said {
    pub text: String,
    pub reasoning: String,
    /// The id, name and arguments of each call.
    pub calls: Vec<[String; 3]>,
}

impl Said {
    pub fn of(parts: &[Part]) -> Self {
        let mut said = Self::default();
        for part in parts {
            match part {
                Part::Text(text) => said.text += text.text(),
                Part::Reasoning(reasoning) => said.reasoning += reasoning.text(),
                Part::ToolCall(call) => {
                    said.calls
                        .push([call.id().as_str(), call.name(), call.arguments()].map(Into::into));
                }
                _ => {}
            }
        }
        said
    }
}

#[async_trait]
impl DeltaSink for Said {
    fn push(&mut self, delta: Delta<'_>) {
        match delta {
            Delta::Text(text) => self.text += text,
            Delta::Reasoning(text) => self.reasoning += text,
            Delta::CallStart { id, name, .. } => self.calls.push([id, name, ""].map(Into::into)),
            Delta::CallArguments { call, text, .. } => self.calls[call][2] += text,
            _ => {}
        }
    }
}
