//! The files that commands read.

use std::fs::File;
use std::io::{self, Seek};
use std::path::Path;

use super::failure::Failure;
use crate::model::Invalid;

pub fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

/// Standard input and pipes are copied to a temporary file, so that they can be read twice.
pub fn open(path: &Path) -> Result<File, Failure> {
    let opened = || {
        if is_standard_stream(path) {
            return spooled(&mut io::stdin().lock());
        }
        let mut file = File::open(path)?;
        if file.metadata()?.is_file() { Ok(file) } else { spooled(&mut file) }
    };
    opened().map_err(|error| Failure::BadInput(format!("Cannot read {}: {error}.", name(path))))
}

fn spooled(stream: &mut impl io::Read) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    io::copy(stream, &mut file)?;
    file.rewind()?;
    Ok(file)
}

pub fn name(path: &Path) -> String {
    if is_standard_stream(path) { "standard input".to_owned() } else { path.display().to_string() }
}

pub fn refusal_of(path: &Path) -> impl Fn(Invalid) -> Failure {
    move |refusal| refusal.at(name(path)).into()
}
