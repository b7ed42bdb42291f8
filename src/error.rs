//! The two ways in which a command fails, which the exit status tells apart.

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// Bad usage, config or input: exit status 2. The text names the cause and the remedy.
    #[error("{0}")]
    Input(String),
    /// A failure while running: exit status 1.
    #[error("{0}")]
    Runtime(String),
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn exit_status(&self) -> u8 {
        match self {
            Error::Input(_) => 2,
            Error::Runtime(_) => 1,
        }
    }

    /// Puts `place`, such as a file's name, in front of the message.
    pub fn at(self, place: impl std::fmt::Display) -> Error {
        match self {
            Error::Input(message) => Error::Input(format!("{place}: {message}")),
            Error::Runtime(message) => Error::Runtime(format!("{place}: {message}")),
        }
    }
}
