//! What only Postgres has. `tests/interop/run store` gives the ignored tests their server.

use std::env::var;

use agent_store::{Fault, Store};

use crate::lab::builder;
use crate::world::{World, agent, output};

#[tokio::test]
async fn no_error_holds_a_password() {
    // Nothing else can have this port, and nothing listens on it.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let host = socket.local_addr().unwrap();
    for (url, cause) in [
        (format!("postgres://me:hunter2@{host}/db"), "refused"),
        (format!("postgres://me:x@hunter2@{host}/db"), "percent-encoded"),
        (format!("postgres://me:x?hunter2@{host}/db"), "percent-encoded"),
        (format!("postgres://me@{host}/db?hunter2=1"), "unknown parameter"),
        (format!("postgres://me:hunter2@{host}/db?sslmode=maybe"), "sslmode"),
        (format!("postgres://me:hunter2@{host}/db?pool_size=0"), "pool_size"),
        (format!("postgres://me:hunter2@{host}/db?sslrootcert=missing.pem"), "sslrootcert"),
    ] {
        let error = Store::open(&url).await.unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        assert!(!format!("{error} {error:?}").contains("hunter2"), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs a server with a password and a certificate"]
async fn a_wrong_password_is_refused() {
    let url = var("AGENT_STORE_TEST_URL").unwrap();
    assert!(!format!("{:?}", Store::open(&url).await.unwrap()).contains('@'));
    let error = Store::open(&url.replace('@', "hunter2@")).await.unwrap_err();
    assert_eq!(error.fault(), Some(Fault::Denied));
    assert!(error.to_string().contains("authentication failed"), "{error}");
    assert!(!format!("{error:?}").contains("hunter2"));
}

#[tokio::test]
#[ignore = "needs a server with a password and a certificate"]
async fn tls_verifies_the_server() {
    let url = var("AGENT_STORE_TEST_URL").unwrap();
    let by_name = url.replace("127.0.0.1", "localhost");
    let trusted = format!("sslrootcert={}", var("AGENT_STORE_TEST_CA").unwrap());
    for unverified in [format!("{by_name}?sslmode=require"), format!("{url}?{trusted}")] {
        let error = Store::open(&unverified).await.unwrap_err();
        assert!(error.to_string().contains("certificate"), "{error}");
    }
    let store = Store::open(&format!("{by_name}?sslmode=verify-full&{trusted}")).await.unwrap();
    let runs = builder(store, agent().build().unwrap(), World::default()).build();
    assert_eq!(output(&runs.start("tls", &(), "do pay 1").await.unwrap()).await, "paid 1");
}
