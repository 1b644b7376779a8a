//! The settings from the environment. Each try is a process of its own, with its own variables.

use std::process::Command;
use std::{env, fs};

use agent_temporal::Temporal;
use serde_json::json;
use tokio::net::TcpSocket;

use crate::lab::{self, Notes, start};
use crate::proxy::{KEY, Proxy};
use crate::server::Server;

const RAN: &str = "the run said: Done.";

/// Prints all that a user could see, and what Temporal keeps.
async fn be_a_user(id: &str) {
    let builder = Temporal::builder("tests");
    println!("{builder:?}");
    let temporal = match builder.connect().await {
        Ok(temporal) => temporal,
        Err(error) => return println!("{error}\n{error:?}"),
    };
    let worker = lab::worker(&temporal, lab::agent(), &Notes::new());
    println!("{temporal:?} {worker:?}");
    let using = async {
        let run = start(&temporal, id, json!([[["echo", { "number": 1 }]]])).await;
        println!("the run said: {}", run.result().await.unwrap().output());
        println!("{run:?} {}", run.histories().await.unwrap()[0].escape_ascii());
    };
    worker.run_until(using).await.unwrap();
}

/// What a user with these `TEMPORAL_*` variables sees, which is never the key.
fn try_with(id: &str, address: &str, variables: &[(&str, &str)]) -> String {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--nocapture", "wrong_settings_are_named"]).env_clear().env("BE_A_USER", id);
    command.env("TEMPORAL_ADDRESS", address).env("TEMPORAL_CONFIG_FILE", "no-such-file");
    command.envs(variables.iter().map(|(name, value)| (format!("TEMPORAL_{name}"), value)));
    let output = command.output().unwrap();
    let seen = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success() && !seen.contains(KEY), "{seen}");
    seen
}

#[track_caller]
fn assert_says(seen: String, words: &str) {
    assert!(seen.contains(words), "{seen}");
}

#[tokio::test(flavor = "multi_thread")]
async fn wrong_settings_are_named_and_the_key_is_not() {
    if let Ok(id) = env::var("BE_A_USER") {
        return be_a_user(&id).await;
    }
    // It does not listen, and no other test can take its port.
    let deaf = TcpSocket::new_v4().unwrap();
    deaf.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let (address, key) = (deaf.local_addr().unwrap().to_string(), ("API_KEY", KEY));
    let [http, https] = ["http", "https"].map(|scheme| format!("{scheme}://{address}"));
    let profile = tempfile::NamedTempFile::new().unwrap();
    fs::write(&profile, format!("[profile.default]\napi_key = {KEY}")).unwrap();
    let says = |address: &str, variables: &[(&str, &str)], words: &str| {
        assert_says(try_with("a", address, variables), words);
    };

    says(&address, &[], &format!("{address} (`TEMPORAL_ADDRESS`) without TLS: Connection refused"));
    says(&address, &[("API_KEY", "")], "without TLS");
    says(&address, &[key], "with TLS");
    says(&https, &[], "with TLS");
    says(&http, &[key], "set `TEMPORAL_TLS=false`");
    says(&http, &[("TLS", "true")], "set `TEMPORAL_TLS=false`");
    says(&https, &[("TLS", "false")], "`TEMPORAL_TLS` is `false`");
    says(&address, &[("API_KEY", &format!("{KEY}\n{KEY}"))], "`TEMPORAL_API_KEY` has a character");
    says(&address, &[("TLS_SERVER_CA_CERT_PATH", "no-such-file")], "certificate file");
    says(&address, &[("CONFIG_FILE", profile.path().to_str().unwrap())], "line 2");
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    says(&silent.local_addr().unwrap().to_string(), &[], "no answer in 10s");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn the_namespace_tls_and_the_key_come_from_the_environment() {
    let server = Server::start().await;
    let proxy = Proxy::start(server.address()).await;
    let stranger = Proxy::start(server.address()).await;
    let (key, key_from_a_file) = (("API_KEY", KEY), format!("{KEY}\n"));
    let trust = ("TLS_SERVER_CA_CERT_DATA", &*proxy.certificate);
    let says = |variables: &[(&str, &str)], words: &str| {
        assert_says(try_with("a", &proxy.address, variables), words);
    };

    says(&[trust, ("API_KEY", &key_from_a_file), ("NAMESPACE", "other")], RAN);

    let describe = ["workflow", "describe", "--workflow-id", "a", "--namespace"];
    let has_it = |namespace| server.ask(&[&describe[..], &[namespace]].concat()).is_some();
    assert_eq!(["other", "default"].map(has_it), [true, false]);
    says(&[trust, key, ("NAMESPACE", "missing")], "no namespace `missing`");
    says(&[trust], "refuses this client (`TEMPORAL_API_KEY`)");
    says(&[trust, ("API_KEY", &format!("not-{KEY}"))], "refuses this client");
    says(&[(trust.0, &stranger.certificate), key], "with TLS: invalid peer certificate");
    says(&[trust, key, ("TLS_SERVER_NAME", "other.invalid")], "not valid for name");
    says(&[key, ("TLS", "false")], "without TLS");
    assert_says(try_with("b", &server.address(), &[key]), "with TLS");
    assert_says(try_with("b", &server.address(), &[key, ("TLS", "false")]), RAN);
}
