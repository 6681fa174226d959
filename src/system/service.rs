//! The socket of the image's root service.
//!
//! A request is a word on a line of its own, and then a body until the end of the stream. The
//! answer is lines of `NAME VALUE`, of which the last is `ok TEXT` or `refused REASON`.

use std::io;
use std::path::PathBuf;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;

use super::error::SystemError;
use crate::model::Invalid;

/// The image's unit sets this.
const SOCKET_VARIABLE: &str = "SENTINEL_SYSTEM_SOCKET";

pub fn is_image() -> bool {
    Service::find().is_ok()
}

pub struct Service(PathBuf);

impl Service {
    pub fn find() -> Result<Self, SystemError> {
        let path = std::env::var_os(SOCKET_VARIABLE).ok_or(SystemError::NotTheImage)?;
        Ok(Self(path.into()))
    }

    pub async fn begin(&self, word: &str) -> Result<Request, SystemError> {
        let mut request = Request(UnixStream::connect(&self.0).await.map_err(unreachable)?);
        request.send(format!("{word}\n").as_bytes()).await?;
        Ok(request)
    }

    pub async fn ask(&self, word: &str) -> Result<Fields, SystemError> {
        let mut fields = Vec::new();
        let keep = |name: &str, value: &str| fields.push((name.to_owned(), value.to_owned()));
        self.begin(word).await?.finish(keep).await?;
        Ok(Fields(fields))
    }
}

pub struct Request(UnixStream);

impl Request {
    pub async fn send(&mut self, bytes: &[u8]) -> Result<(), SystemError> {
        self.0.write_all(bytes).await.map_err(unreachable)
    }

    /// Shows each field as it comes, and gives the text after `ok`.
    pub async fn finish(mut self, mut see: impl FnMut(&str, &str)) -> Result<String, SystemError> {
        // A service that needs no body may have answered and gone already.
        let _ = self.0.shutdown().await;
        let mut lines = BufReader::new(self.0).split(b'\n');
        while let Some(line) = lines.next_segment().await.map_err(unreachable)? {
            let line = String::from_utf8_lossy(&line);
            match line.split_once(' ').unwrap_or((&line, "")) {
                ("ok", text) => return Ok(text.to_owned()),
                ("refused", reason) => return Err(Invalid::new(reason).into()),
                (name, value) => see(name, value),
            }
        }
        Err(unreachable(io::ErrorKind::UnexpectedEof.into()))
    }
}

pub struct Fields(Vec<(String, String)>);

impl Fields {
    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter(move |(own, _)| own == name).map(|(_, value)| value.as_str())
    }

    pub fn get(&self, name: &str) -> Option<String> {
        self.all(name).find(|value| !value.is_empty()).map(str::to_owned)
    }
}

fn unreachable(error: io::Error) -> SystemError {
    SystemError::Failed(format!(
        "The system's service did not answer ({}). Try again, or unplug the Pi and plug it in.",
        error.kind()
    ))
}
