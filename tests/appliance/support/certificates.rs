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

impl Certificates {
    pub fn generate() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let request = "req -x509 -days 2 -noenc -newkey ec -pkeyopt ec_paramgen_curve:P-256";
        for details in [
            "-subj /CN=authority -keyout ca.key -out ca.pem",
            "-subj /CN=localhost -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key \
             -addext subjectAltName=DNS:localhost,IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE",
        ] {
            let args = request.split(' ').chain(details.split(' '));
            let output = run(Command::new("openssl").args(args).current_dir(&folder), b"");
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

    pub fn ca_pem(&self) -> String {
        std::fs::read_to_string(&self.ca).unwrap()
    }
}
