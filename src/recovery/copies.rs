//! Encrypted copies of the backups, on a USB stick or a WebDAV server, which outlive the card.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use reqwest::header::CONTENT_LENGTH;
use reqwest::{Method, StatusCode};
use serde::{Deserialize, Serialize};
use tokio_util::io::ReaderStream;
use url::Url;
use utoipa::ToSchema;

use crate::backup::BackupError;
use crate::model::{Invalid, text};
use crate::store::{RecordWrite, Store, StoreError, Table};
use crate::tls::{self, Trust};
use crate::{secrets, store};

pub(super) const TABLE: Table = Table("backups");
const KEY: &str = "copies";
const NAME_CHARS: usize = 300;
const LONGEST_TRANSFER: Duration = Duration::from_secs(3600);
const LONGEST_CONNECT: Duration = Duration::from_secs(20);

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[schema(as = BackupCopies)]
pub struct Copies {
    /// To the stick that is mounted at the setting `usb_folder`.
    pub usb: bool,
    /// A WebDAV folder.
    pub url: Option<String>,
    pub username: Option<String>,
    /// Leave it out to keep the stored one, or give empty text to remove it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(write_only)]
    pub password: Option<String>,
    /// PEM certificates to trust in place of the system's.
    pub ca: Option<String>,
    /// The half of the owner's key that encrypts.
    #[schema(read_only)]
    pub public_key: Option<String>,
}

impl Copies {
    pub(super) fn load(store: &Store) -> Result<Self, StoreError> {
        Ok(store.record(TABLE, KEY)?.unwrap_or_default())
    }

    pub(super) fn record(&self) -> RecordWrite {
        RecordWrite::put(TABLE, KEY, self).of_a_setting()
    }

    pub fn are_wanted(&self) -> bool {
        self.usb || self.url.is_some()
    }

    pub fn without_secrets(self) -> Self {
        Self { url: self.url.as_deref().map(secrets::shown_url), password: None, ..self }
    }

    /// With what it leaves out taken from `stored`.
    pub(super) fn checked(self, stored: &Self) -> Result<Self, Invalid> {
        let mut copies =
            Self { usb: self.usb, public_key: stored.public_key.clone(), ..Self::default() };
        if let Some(url) = text::optional(self.url.as_deref()) {
            copies.url = Some(secrets::settle_url(&url, stored.url.as_ref())?);
            copies.ca = tls::checked_ca(self.ca.as_deref())?;
            copies.username = text::optional(self.username.as_deref());
            copies
                .username
                .iter()
                .try_for_each(|name| text::at_most("username", name, NAME_CHARS))?;
            let same = (&copies.url, &copies.ca) == (&stored.url, &stored.ca);
            copies.password =
                secrets::settle("password", self.password, stored.password.as_ref(), same)?;
        }
        if copies.are_wanted() && copies.public_key.is_none() {
            return Err(Invalid::new("Copies are encrypted. Make a key first, and keep it safe."));
        }
        Ok(copies)
    }

    /// Sends the file, and fetches it again to compare.
    pub(super) async fn to_webdav(&self, name: &str, file: &File) -> Result<(), BackupError> {
        let Some(folder) = &self.url else { return Ok(()) };
        let failed = |cause: String| {
            let cause = secrets::scrub(&cause, secrets::of_url(folder));
            BackupError::NotCopied(format!("It was not copied to the WebDAV server: {cause}."))
        };
        let mut url = Url::parse(folder).map_err(io::Error::other)?;
        let _ = url.path_segments_mut().map(|mut path| _ = path.pop_if_empty().push(name));
        let trust =
            self.ca.as_deref().map_or(Trust::for_url(folder), |pem| Trust::Only(pem.as_bytes()));
        let client = tls::http_client(trust).map_err(|invalid| failed(invalid.message))?;
        let client = client.timeout(LONGEST_TRANSFER).connect_timeout(LONGEST_CONNECT);
        let client = client.build().map_err(io::Error::other)?;
        let request = |method| match &self.username {
            Some(name) => {
                client.request(method, url.clone()).basic_auth(name, self.password.as_ref())
            }
            None => client.request(method, url.clone()),
        };
        let unreached = |error| failed(format!("{}. Check its address", tls::root_cause(error)));
        let accepted = |answer: reqwest::Response| match answer.status() {
            status if status.is_success() => Ok(answer),
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                Err(failed("it refused the login. Check the user name and password".into()))
            }
            status => Err(failed(format!(
                "it answered {status}. Check that the folder exists and has room"
            ))),
        };
        let (length, own) = (file.metadata()?.len(), file.try_clone()?);
        let sum = super::blocking(move || Ok(checksum(&own)?)).await?;
        // With its length, as some servers store a chunked body as an empty file.
        let body =
            reqwest::Body::wrap_stream(ReaderStream::new(tokio::fs::File::from(rewound(file)?)));
        let put = request(Method::PUT).header(CONTENT_LENGTH, length).body(body);
        accepted(put.send().await.map_err(unreached)?)?;
        let mut stored = accepted(request(Method::GET).send().await.map_err(unreached)?)?;
        let mut fetched = crc32fast::Hasher::new();
        while let Some(piece) = stored.chunk().await.map_err(unreached)? {
            fetched.update(&piece);
        }
        match fetched.finalize() == sum {
            true => Ok(()),
            false => {
                Err(failed("it gave back something else. Check that it is a WebDAV folder".into()))
            }
        }
    }
}

/// Writes the file, reads it back, and only then gives it its name.
pub fn to_stick(stick: &Path, name: &str, file: &File) -> Result<(), BackupError> {
    let failed = |cause| {
        BackupError::NotCopied(format!("It was not copied to {}: {cause}.", stick.display()))
    };
    let card = [file.metadata()?.dev(), fs::metadata("/")?.dev()];
    if !stick.metadata().is_ok_and(|folder| !card.contains(&folder.dev())) {
        return Err(failed("no stick is mounted there. Plug it in".to_owned()));
    }
    let unfinished = stick.join("sentinel-unfinished");
    let copied = (|| {
        let mut copy = File::create(&unfinished)?;
        io::copy(&mut rewound(file)?, &mut copy)?;
        copy.sync_all()?;
        let _ = rustix::fs::fadvise(&copy, 0, None, rustix::fs::Advice::DontNeed);
        if checksum(&File::open(&unfinished)?)? != checksum(file)? {
            return Err(io::Error::other("it read back differently"));
        }
        fs::rename(&unfinished, stick.join(name))?;
        // FAT keeps a file's size with its name, and writes it only with the file.
        copy.sync_all()?;
        store::sync(stick).map_err(io::Error::other)
    })();
    copied.map_err(|error| {
        let _ = fs::remove_file(&unfinished);
        failed(format!("{error}. Check the stick's room, and that Sentinel may write to it"))
    })
}

fn rewound(mut file: &File) -> io::Result<File> {
    file.rewind()?;
    file.try_clone()
}

fn checksum(file: &File) -> io::Result<u32> {
    let (mut file, mut sum, mut piece) = (rewound(file)?, crc32fast::Hasher::new(), [0; 16 * 1024]);
    loop {
        match file.read(&mut piece)? {
            0 => return Ok(sum.finalize()),
            length => sum.update(&piece[..length]),
        }
    }
}
