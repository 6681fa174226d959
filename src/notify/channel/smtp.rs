//! One conversation with a mail server, in which each recipient fares by itself.

use std::time::Duration;

use lettre::transport::smtp::Error;
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{AsyncSmtpConnection, CertificateStore, TlsParameters};
use lettre::transport::smtp::commands::{Data, Mail, Rcpt};
use lettre::transport::smtp::extension::{ClientId, MailParameter};
use lettre::{Address, Message};
use tokio::time::timeout;

use super::email::{Email, Encryption};
use super::{Failure, off_runtime, unreachable};
use crate::tls::{Trust, Verifier};

/// A port that wants another `tls` fails as a dead server does.
const ADDRESS: &str = "`host`, `port` and `tls`";
const GOODBYE: Duration = Duration::from_millis(500);

/// Sends to the recipients who have not been `reached` before.
pub async fn send(
    channel: &Email,
    message: &Message,
    reached: &[String],
    longest: Duration,
) -> Result<(), Failure> {
    let conversation = async {
        let mut server = connect(channel).await?;
        let outcome = hand_over(&mut server, message, reached).await;
        Ok::<_, Failure>((server, outcome))
    };
    let (mut server, outcome) = timeout(longest, conversation)
        .await
        .map_err(|_| unreachable("no answer in time", ADDRESS))??;
    // What it has accepted is delivered, however it takes its leave.
    let _ = timeout(GOODBYE, server.quit()).await;
    outcome
}

async fn connect(channel: &Email) -> Result<AsyncSmtpConnection, Failure> {
    let own_name = || rustix::system::uname().nodename().to_string_lossy().into_owned();
    let greeting = ClientId::Domain(channel.greeting_name.clone().unwrap_or_else(own_name));
    // lettre takes no verifier, so the certificate is checked below, before anything secret is sent.
    let tls = TlsParameters::builder(channel.host.clone())
        .certificate_store(CertificateStore::None)
        .dangerous_accept_invalid_certs(true)
        .dangerous_accept_invalid_hostnames(true)
        .build_rustls()?;
    let (address, at_once) =
        ((channel.host.as_str(), channel.port()), channel.tls == Encryption::Tls);
    let mut server = AsyncSmtpConnection::connect_tokio1(
        address,
        None,
        &greeting,
        at_once.then(|| tls.clone()),
        None,
    )
    .await?;
    if channel.tls == Encryption::Starttls {
        server.starttls(tls, &greeting).await?;
    }
    if channel.tls != Encryption::None {
        let (chain, host, ca) =
            (server.certificate_chain()?, channel.host.clone(), channel.ca.clone());
        off_runtime(move || {
            let verifier = Verifier::new(
                ca.as_ref().map_or(Trust::System, |pem| Trust::Only(pem.as_bytes())),
            )?;
            verifier
                .check_chain(chain, &host)
                .map_err(|error| unreachable(&error.to_string(), ADDRESS))
        })
        .await?;
    }
    if let Some((username, password)) = channel.username.clone().zip(channel.password.clone()) {
        server.auth(DEFAULT_MECHANISMS, &Credentials::new(username, password)).await?;
    }
    Ok(server)
}

async fn hand_over(
    server: &mut AsyncSmtpConnection,
    message: &Message,
    before: &[String],
) -> Result<(), Failure> {
    let envelope = message.envelope();
    let is_new = |address: &&Address| !before.contains(&address.to_string());
    let mut addresses = envelope.to().iter().chain(envelope.from());
    let is_foreign = addresses.any(|address| !AsRef::<str>::as_ref(address).is_ascii());
    let options = Vec::from_iter(is_foreign.then_some(MailParameter::SmtpUtfEight));
    server.command(Mail::new(envelope.from().cloned(), options)).await?;
    let (mut reached, mut refusals) = (Vec::new(), Vec::<Failure>::new());
    for address in envelope.to().iter().filter(is_new) {
        match server.command(Rcpt::new(address.clone(), Vec::new())).await {
            Ok(_) => reached.push(address.to_string()),
            Err(error) if error.status().is_none() => return Err(error.into()),
            Err(error) => {
                let failure = Failure::from(error);
                refusals.push(Failure {
                    reason: format!("Not sent to {address}. {}", failure.reason),
                    ..failure
                });
            }
        }
    }
    if !reached.is_empty() {
        server.command(Data).await?;
        server.message(&message.formatted()).await?;
    }
    if refusals.is_empty() {
        return Ok(());
    }
    let others_have_it = !(reached.is_empty() && before.is_empty());
    let mut reasons: Vec<&str> =
        refusals.iter().map(|one| one.reason.trim_end_matches('.')).collect();
    reasons.extend(others_have_it.then_some("The others have it"));
    // Waiting for one full mailbox would hold up everyone else's next message.
    let permanent = others_have_it || refusals.iter().all(|one| one.permanent);
    Err(Failure { permanent, reached, ..Failure::temporary(reasons.join(". ") + ".") })
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let cause =
            std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
        match error.status() {
            Some(code) => Self {
                permanent: error.is_permanent(),
                ..Self::temporary(format!("The server answered {code} {cause}"))
            },
            None if error.is_client() => Self::permanent(format!(
                "The server and the channel do not agree: {cause}. Check `tls`, `port` and the login."
            )),
            None => unreachable(&cause, ADDRESS),
        }
    }
}
