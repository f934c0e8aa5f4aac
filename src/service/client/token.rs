//! OAUTHBEARER tokens, from a file that something else keeps current. No error quotes the file.

use std::{ffi::CString, fs, ptr};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jiff::{SignedDuration, Timestamp};
use rdkafka::{
    bindings::rd_kafka_oauthbearer_set_token,
    client::{Client, OAuthToken},
    types::RDKafkaRespErr,
};
use serde::Deserialize;

use super::Log;

pub(super) const SCHEME: &str = "file://";

/// The longest life that librdkafka is told of. It asks again after four fifths of it, so a new token is soon found.
const REREAD: SignedDuration = SignedDuration::from_mins(1);

/// What a JWT says of itself. Only the broker can verify it.
#[derive(Default, Deserialize)]
struct Claims {
    sub: Option<String>,
    /// In seconds since 1970.
    exp: Option<f64>,
}

impl Claims {
    /// An opaque token has none.
    fn of(token: &str) -> Option<Self> {
        serde_json::from_slice(&URL_SAFE_NO_PAD.decode(token.split('.').nth(1)?).ok()?).ok()
    }
}

pub(super) fn read(url: Option<&str>) -> Result<OAuthToken, String> {
    let path = url.and_then(|url| url.strip_prefix(SCHEME)).ok_or("no file is named for the OAuth token")?;
    let text = fs::read_to_string(path).map_err(|error| format!("cannot read the OAuth token in {path}: {error}"))?;
    let token = text.trim_start_matches('\u{feff}').trim();
    // RFC 6750's grammar.
    if token.is_empty() || !token.chars().all(|letter| letter.is_ascii_alphanumeric() || "-._~+/=".contains(letter)) {
        return Err(format!("{path} must hold an OAuth token and nothing else"));
    }
    let (claims, now) = (Claims::of(token).unwrap_or_default(), Timestamp::now());
    let expiry = claims.exp.map_or(i64::MAX, |seconds| (seconds * 1e3) as i64);
    if expiry <= now.as_millisecond() {
        return Err(format!("the OAuth token in {path} has expired"));
    }
    Ok(OAuthToken {
        token: token.to_owned(),
        principal_name: claims.sub.unwrap_or_else(|| "rectivol".into()),
        lifetime_ms: expiry.min((now + REREAD).as_millisecond()),
    })
}

/// Gives a client its token unasked. rdkafka serves no events for an admin client, which so can never ask.
#[allow(unsafe_code)]
pub(super) fn hand_to(client: &Client<Log>, url: &str) -> Result<(), String> {
    let OAuthToken { token, principal_name, lifetime_ms } = read(Some(url))?;
    let (token, principal) =
        (CString::new(token).unwrap_or_default(), CString::new(principal_name).unwrap_or_default());
    let mut fault = [0; 256];
    // SAFETY: the client is borrowed, the strings outlive the call and are copied by it, there are
    // no extensions, and the buffer is as long as is said.
    let code = unsafe {
        rd_kafka_oauthbearer_set_token(
            client.native_ptr(),
            token.as_ptr(),
            lifetime_ms,
            principal.as_ptr(),
            ptr::null_mut(),
            0,
            fault.as_mut_ptr(),
            fault.len(),
        )
    };
    match code {
        // The second says that another mechanism is in use.
        RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR | RDKafkaRespErr::RD_KAFKA_RESP_ERR__STATE => Ok(()),
        _ => Err(format!("librdkafka does not take the OAuth token at {url}")),
    }
}
