use std::{fs, io::ErrorKind, net::TcpListener};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use rectivol::service::{Connection, Settings};

/// From `KEY=VALUE` pairs with spaces between them.
fn connection(properties: &str) -> Connection {
    let mut connection = Settings::new("127.0.0.1:1").connection;
    for (key, value) in properties.split_whitespace().filter_map(|pair| pair.split_once('=')) {
        connection.set(key.into(), value.into());
    }
    connection
}

fn fault(properties: &str) -> String {
    connection(properties).check().expect_err(properties).to_string()
}

#[test]
fn what_delivery_rests_on_is_refused_under_every_spelling() {
    for key in ["acks", "request.required.acks", "topic.acks", "topic.request.required.acks"] {
        assert!(fault(&format!("{key}=0 enable.idempotence=false")).contains(&format!("{key} cannot be changed")));
        connection(&format!("{key}=ALL")).check().unwrap();
    }
    assert!(fault("enable.auto.commit=True").contains("cannot be changed"));
}

#[test]
fn the_later_of_two_spellings_stands() {
    let connection = connection("compression.codec=gzip topic.compression.type=zstd");
    assert_eq!(connection.properties.keys().collect::<Vec<_>>(), ["topic.compression.type"]);
}

#[test]
fn a_check_finds_what_would_fail_at_the_start() {
    let folder = tempfile::tempdir().unwrap();
    let junk = folder.path().join("junk.pem");
    fs::write(&junk, "not a certificate").unwrap();
    let (junk, login) = (junk.display(), "security.protocol=sasl_ssl sasl.username=me sasl.password=made-up");
    for (properties, named) in [
        (format!("security.protocol=ssl ssl.ca.location={junk}"), "ssl.ca.location"),
        (format!("security.protocol=ssl ssl.ca.location={junk}.missing"), "ssl.ca.location"),
        (format!("security.protocol=ssl ssl.key.location={junk}"), "ssl.key.location"),
        ("security.protocol=sasl_ssl".into(), "sasl.mechanism"),
        (format!("{login} sasl.mechanism=SCRAM-SHA-384"), "SCRAM-SHA-384"),
        ("security.protocol=sasl_ssl sasl.mechanism=PLAIN sasl.username=me".into(), "sasl.password"),
        ("security.protocol=sasl_ssl sasl.mechanism=OAUTHBEARER".into(), "file://"),
        ("sasl.oauthbearer.client.id=me".into(), "file://"),
        ("max.in.flight=6".into(), "max.in.flight"),
        ("group.protocol=consumer session.timeout.ms=6000".into(), "session.timeout.ms"),
    ] {
        assert!(fault(&properties).contains(named), "{properties}: {}", fault(&properties));
    }
}

#[test]
fn a_check_does_not_connect() {
    let broker = TcpListener::bind("127.0.0.1:0").unwrap();
    broker.set_nonblocking(true).unwrap();
    Settings::new(&broker.local_addr().unwrap().to_string()).connection.check().unwrap();
    assert_eq!(broker.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn a_token_file_must_hold_a_token_that_has_not_expired() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let url = format!("sasl.oauthbearer.token.endpoint.url=file://{}", file.path().display());
    let check = |text: &str| {
        fs::write(&file, text).unwrap();
        let checked = connection(&format!("security.protocol=sasl_ssl sasl.mechanism=OAUTHBEARER {url}")).check();
        checked.map_err(|fault| fault.to_string())
    };
    let jwt = |expiry: u64| format!("e30.{}.", URL_SAFE_NO_PAD.encode(format!(r#"{{"sub":"me","exp":{expiry}}}"#)));
    assert_eq!(check(&jwt(32_000_000_000)), Ok(()));
    assert_eq!(check("\u{feff}an-opaque-token\r\n"), Ok(()));
    assert!(check(&jwt(1_000_000_000)).unwrap_err().contains("has expired"));
    for text in ["", r#"{"access_token": "made-up-secret"}"#] {
        let fault = check(text).unwrap_err();
        assert!(fault.contains("nothing else") && !fault.contains("made-up-secret"), "{fault}");
    }
}

#[test]
fn security_settings_that_would_go_unused_are_warned_of() {
    let warnings = |properties| connection(properties).warnings().join("\n");
    assert!(warnings("security.protocol=SSL sasl.username=me").contains("sasl.username is not used"));
    assert!(warnings("ssl.ca.location=ca.pem").contains("security.protocol is plaintext"));
    assert!(warnings("security.protocol=ssl ssl.certificate.location=me.pem").contains("ssl.key.location"));
    assert_eq!(warnings("security.protocol=SASL_SSL sasl.username=me ssl.ca.location=ca.pem"), "");
}
