//! A loopback model server. It runs on the fuzzer's own thread, while a target waits for it.

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use agent_core::provider::{HttpModel, from_name};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};

pub const KEY: &str = "sk-not-a-real-key";

pub const CHAT: &[&str] =
    &["openai-chat:gpt-4.1", "openrouter:a/b", "mistral:large", "groq:llama", "deepseek:chat"];
pub const RESPONSES: &str = "openai:gpt-5.2";
pub const ANTHROPIC: &str = "anthropic:claude-sonnet-4-6";
pub const BEDROCK: &str = "bedrock:us.anthropic.claude-sonnet-4-6";
pub const GEMINI: &str = "google:gemini-3-flash";

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_all().build().unwrap());
static ANSWER: Mutex<Vec<u8>> = Mutex::new(Vec::new());
static RECEIVED: Mutex<Option<String>> = Mutex::new(None);

static MODELS: LazyLock<HashMap<&str, HttpModel>> = LazyLock::new(|| {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let url = format!("http://{}/v1", listener.local_addr().unwrap());
    RUNTIME.spawn(async move {
        let listener = TcpListener::from_std(listener).unwrap();
        loop {
            tokio::spawn(serve(listener.accept().await.unwrap().0));
        }
    });
    let model = |name| {
        let model = from_name(name).unwrap().base_url(&url).api_key(KEY);
        // Without the delay, no input waits out the cool-down of the one before.
        model.max_retries(0).max_retry_delay(Duration::ZERO)
    };
    let names = CHAT.iter().copied().chain([RESPONSES, ANTHROPIC, GEMINI, BEDROCK]);
    names.map(|name| (name, model(name))).collect()
});

pub fn block_on<F: IntoFuture>(future: F) -> F::Output {
    RUNTIME.block_on(future.into_future())
}

/// The model of this name, which sends its requests here.
pub fn model(name: &str) -> &'static HttpModel {
    &MODELS[name]
}

/// Sets the answer to the next requests. The client reads each piece apart from the others.
pub fn answer(status: u16, body: &[u8], pieces: usize) {
    let head = format!("HTTP/1.1 {status} Fuzzed\r\ntransfer-encoding: chunked\r\n\r\n");
    let mut answer = head.into_bytes();
    for piece in body.chunks(body.len().div_ceil(pieces).max(1)) {
        answer.extend([format!("{:x}\r\n", piece.len()).as_bytes(), piece, b"\r\n"].concat());
    }
    answer.extend(b"0\r\n\r\n");
    *ANSWER.lock().unwrap() = answer;
}

/// Takes the body of the last request.
pub fn received() -> String {
    RECEIVED.lock().unwrap().take().expect("no request came")
}

async fn serve(socket: TcpStream) -> Option<()> {
    socket.set_nodelay(true).ok()?;
    let mut socket = BufReader::new(socket);
    loop {
        let (mut lines, mut length) = ((&mut socket).lines(), 0);
        loop {
            let line = lines.next_line().await.ok()??;
            match line.strip_prefix("content-length: ") {
                Some(number) => length = number.parse().unwrap(),
                None if line.is_empty() => break,
                None => {}
            }
        }
        let mut body = vec![0; length];
        socket.read_exact(&mut body).await.ok()?;
        *RECEIVED.lock().unwrap() = Some(String::from_utf8(body).unwrap());
        let answer = ANSWER.lock().unwrap().clone();
        socket.write_all(&answer).await.ok()?;
    }
}
