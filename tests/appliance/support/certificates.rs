use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::run;

/// A new authority, and a server certificate from it for `localhost` and 127.0.0.1.
pub struct Certificates {
    pub ca: PathBuf,
    pub certificate: PathBuf,
    pub key: PathBuf,
    _folder: TempDir,
}

const REQUEST: &str = "req -noenc -newkey ec -pkeyopt ec_paramgen_curve:P-256";
const AUTHORITY: &str = "-x509 -subj /CN=authority -keyout ca.key -out ca.pem";

impl Certificates {
    pub fn generate() -> Self {
        Self::made_by(&[
            &format!("{REQUEST} {AUTHORITY}"),
            &format!(
                "{REQUEST} -x509 -subj /CN=localhost -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key \
                 -addext subjectAltName=DNS:localhost,IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
            ),
        ])
    }

    /// Its own authority.
    pub fn self_signed() -> Self {
        let own = format!("{REQUEST} -x509 -subj /CN=pi -keyout server.key -out server.pem");
        Self::made_by(&[&own, "x509 -in server.pem -out ca.pem"])
    }

    /// As Mosquitto's manual has it made: with no extensions, and so of version 1 before OpenSSL 3.2.
    pub fn without_a_name() -> Self {
        Self::made_by(&[
            &format!("{REQUEST} {AUTHORITY}"),
            "req -noenc -newkey rsa:2048 -subj /CN=pi -keyout server.key -out server.csr",
            "x509 -req -in server.csr -CA ca.pem -CAkey ca.key -CAcreateserial -out server.pem",
        ])
    }

    fn made_by(commands: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        for args in commands {
            let output =
                run(Command::new("openssl").args(args.split(' ')).current_dir(&folder), b"");
            assert_eq!(output.status, 0, "{}", output.stderr);
        }
        let file = |name| folder.path().join(name);
        Self {
            ca: file("ca.pem"),
            certificate: file("server.pem"),
            key: file("server.key"),
            _folder: folder,
        }
    }

    pub fn certificate_pem(&self) -> String {
        std::fs::read_to_string(&self.certificate).unwrap()
    }

    pub fn ca_pem(&self) -> String {
        std::fs::read_to_string(&self.ca).unwrap()
    }
}
