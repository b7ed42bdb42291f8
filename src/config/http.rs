//! The `http` section.

use std::net::SocketAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::check::refuse;
use crate::error::Result;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Http {
    /// The address and port to serve on. Null runs no server.
    pub listen: Option<String>,
}

impl Default for Http {
    fn default() -> Self {
        Http { listen: Some("127.0.0.1:9150".into()) }
    }
}

impl Http {
    pub fn address(&self) -> Result<Option<SocketAddr>> {
        let parse = |listen: &String| {
            listen.replace("localhost:", "127.0.0.1:").parse().map_err(|_| {
                refuse(
                    "http.listen",
                    format!("{listen:?} is not an address and port; use \"127.0.0.1:9150\" or null"),
                )
            })
        };
        self.listen.as_ref().map(parse).transpose()
    }

    pub(super) fn validate(&self) -> Result<()> {
        self.address().map(drop)
    }
}
