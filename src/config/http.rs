//! The `http` section.

use std::net::SocketAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::check::refuse;
use crate::error::Result;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Http {
    /// The address and port to serve on; port 0 takes any free one. Null runs no server.
    #[schemars(with = "Option<String>")]
    listen: Listen,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Option<String>", into = "Option<String>")]
struct Listen {
    text: Option<String>,
    /// Whether the user wrote it, even if it is the same as the default.
    is_stated: bool,
}

impl From<Option<String>> for Listen {
    fn from(text: Option<String>) -> Self {
        Listen { text, is_stated: true }
    }
}

impl From<Listen> for Option<String> {
    fn from(listen: Listen) -> Self {
        listen.text
    }
}

impl PartialEq for Listen {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Default for Http {
    fn default() -> Self {
        Http { listen: Listen { text: Some("127.0.0.1:9150".into()), is_stated: false } }
    }
}

/// Reads `address:port`. No name but `localhost` is known, as none is looked up.
pub fn parse_address(text: &str) -> Option<SocketAddr> {
    text.replace("localhost:", "127.0.0.1:").parse().ok()
}

impl Http {
    pub fn address(&self) -> Result<Option<SocketAddr>> {
        let parse = |text: &String| {
            parse_address(text).ok_or_else(|| {
                refuse(
                    "http.listen",
                    format!("{text:?} is not an address and port; use \"127.0.0.1:9150\" or null"),
                )
            })
        };
        self.listen.text.as_ref().map(parse).transpose()
    }

    /// Whether the address is the user's choice rather than the built-in one.
    pub fn is_stated(&self) -> bool {
        self.listen.is_stated
    }

    pub(super) fn validate(&self) -> Result<()> {
        self.address().map(drop)
    }
}
