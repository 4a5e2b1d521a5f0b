//! The cluster's credential: one certificate and its key, which every member presents and alone trusts.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{self, Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use std::{error, fmt};

use firesteel_conf::{Conf, conf_dir, keys};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig};

/// Members are told apart from strangers, not from each other, so the certificate names no host.
pub(crate) const SERVER_NAME: &str = "firesteel";
const MAX_FILE_BYTES: u64 = 64 << 10;
const TOKEN_PREFIX: &str = "fst1";

#[derive(Debug, thiserror::Error)]
pub enum CredentialError {
    #[error(
        "cannot read the cluster's credential {}: {source}. Copy it from the master's conf directory, or correct \
         firesteel.credential.file",
        path.display()
    )]
    Unreadable { path: PathBuf, source: io::Error },
    #[error(
        "{} is not a Firesteel credential ({cause}): copy it again from the master's conf directory",
        path.display()
    )]
    Malformed { path: PathBuf, cause: String },
    #[error(
        "every user of this host has access to the cluster's credential, and with it could run any program on the \
         cluster: run `chmod 600 {}`",
        path.display()
    )]
    Exposed { path: PathBuf },
    #[error(
        "spark.authenticate is on, but there is no credential at {}. start-master.sh makes one: copy it here, or \
         name it in firesteel.credential.file",
        path.display()
    )]
    Required { path: PathBuf },
    #[error("cannot create the credential {}: {source}", path.display())]
    Uncreatable { path: PathBuf, source: io::Error },
}

/// Cheap to clone. Nothing that it prints is secret.
#[derive(Clone)]
pub struct Credential(Arc<Loaded>);

struct Loaded {
    path: PathBuf,
    fingerprint: String,
    private_key: PrivateKeyDer<'static>,
    client: Arc<ClientConfig>,
    server: Arc<ServerConfig>,
    web_server: Arc<ServerConfig>,
}

impl Credential {
    /// Where the credential is, or would be.
    pub fn location(conf: &Conf) -> PathBuf {
        conf.get(&keys::CREDENTIAL_FILE).unwrap_or_else(|| conf_dir().join("credential.pem"))
    }

    /// A file that is named must exist. The default one need not, unless `spark.authenticate` is on.
    pub fn find(conf: &Conf) -> Result<Option<Self>, CredentialError> {
        let is_absent = |error: &io::Error| {
            matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
        };
        match Self::load(&Self::location(conf)) {
            Err(CredentialError::Unreadable { path, source })
                if is_absent(&source) && !conf.is_set(&keys::CREDENTIAL_FILE) =>
            {
                if conf.get(&keys::AUTHENTICATE) { Err(CredentialError::Required { path }) } else { Ok(None) }
            }
            loaded => loaded.map(Some),
        }
    }

    pub fn load(path: &Path) -> Result<Self, CredentialError> {
        let read = || -> io::Result<_> {
            let (file, mut pem) = (File::open(path)?, Vec::new());
            (&file).take(MAX_FILE_BYTES).read_to_end(&mut pem)?;
            Ok((path::absolute(path)?, file.metadata()?.permissions().mode(), pem))
        };
        let (path, mode, pem) =
            read().map_err(|source| CredentialError::Unreadable { path: path.to_owned(), source })?;
        if mode & 0o006 != 0 {
            return Err(CredentialError::Exposed { path });
        }
        Self::parse(&path, &pem)
            .map_err(|cause| CredentialError::Malformed { path, cause: cause.to_string() })
    }

    fn parse(path: &Path, pem: &[u8]) -> Result<Self, Box<dyn error::Error>> {
        // The parser's own errors can quote the file.
        let certificate = CertificateDer::from_pem_slice(pem).map_err(|_| "it holds no whole certificate")?;
        let key = PrivateKeyDer::from_pem_slice(pem).map_err(|_| "it holds no whole private key")?;
        let mut roots = RootCertStore::empty();
        roots.add(certificate.clone())?;
        #[allow(
            deprecated,
            reason = "it lacks post-quantum key exchange, but every job builds it, and aws-lc takes minutes"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let roots = Arc::new(roots);
        let versions = [&rustls::version::TLS13];

        let mut client = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&versions)?
            .with_root_certificates(roots.clone())
            .with_client_auth_cert(vec![certificate.clone()], key.clone_key())?;
        client.resumption = rustls::client::Resumption::disabled();
        let members = WebPkiClientVerifier::builder_with_provider(roots, provider.clone());
        let server = |verifier| -> Result<_, rustls::Error> {
            let mut server = ServerConfig::builder_with_provider(provider.clone())
                .with_protocol_versions(&versions)?
                .with_client_cert_verifier(verifier)
                .with_single_cert(vec![certificate.clone()], key.clone_key())?;
            server.send_tls13_tickets = 0;
            Ok(Arc::new(server))
        };
        Ok(Self(Arc::new(Loaded {
            path: path.to_owned(),
            fingerprint: blake3::hash(&certificate).to_hex()[..16].to_owned(),
            client: Arc::new(client),
            server: server(members.clone().build()?)?,
            web_server: server(members.allow_unauthenticated().build()?)?,
            private_key: key,
        })))
    }

    /// Makes a new credential, which only its owner can read. A file that is there already is never replaced.
    #[cfg(feature = "create")]
    pub fn create(path: &Path) -> Result<Self, CredentialError> {
        use std::io::Write;
        let create = || -> io::Result<()> {
            let new =
                rcgen::generate_simple_self_signed([SERVER_NAME.to_owned()]).map_err(io::Error::other)?;
            let path = path::absolute(path)?;
            let directory = path.parent().ok_or(io::ErrorKind::InvalidInput)?;
            std::fs::create_dir_all(directory)?;
            // Created with mode 0600.
            let mut file = tempfile::NamedTempFile::new_in(directory)?;
            write!(file, "{}{}", new.cert.pem(), new.signing_key.serialize_pem())?;
            file.as_file().sync_all()?;
            file.persist_noclobber(&path)?;
            File::open(directory)?.sync_all()
        };
        create().map_err(|source| CredentialError::Uncreatable { path: path.to_owned(), source })?;
        Self::load(path)
    }

    /// Absolute.
    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// Tells credentials apart, and is no secret.
    pub fn fingerprint(&self) -> &str {
        &self.0.fingerprint
    }

    /// A secret for one purpose, from which neither the credential nor any other such secret follows.
    pub fn derive_secret(&self, purpose: &'static str) -> [u8; 32] {
        blake3::derive_key(purpose, self.0.private_key.secret_der())
    }

    /// A bearer token for HTTP: its time of expiry, and a keyed hash of that.
    pub fn token(&self, lifetime: Duration) -> String {
        let expiry = (now() + lifetime).as_secs();
        format!("{TOKEN_PREFIX}.{expiry}.{}", self.sign(expiry))
    }

    /// Whether `token` was made from this credential, and has not expired.
    pub fn accepts(&self, token: &str) -> bool {
        let check = || {
            let (expiry, signature) = token.strip_prefix(TOKEN_PREFIX)?.strip_prefix('.')?.split_once('.')?;
            let expiry = expiry.parse().ok()?;
            // Hashes are compared in constant time.
            Some(blake3::Hash::from_hex(signature).ok()? == self.sign(expiry) && now().as_secs() < expiry)
        };
        check().unwrap_or(false)
    }

    fn sign(&self, expiry: u64) -> blake3::Hash {
        blake3::keyed_hash(&self.derive_secret("firesteel http token 1"), &expiry.to_be_bytes())
    }

    pub(crate) fn client(&self) -> Arc<ClientConfig> {
        self.0.client.clone()
    }

    /// A web port also lets in clients with no certificate, which may bring a token.
    pub(crate) fn server(&self, for_web: bool) -> Arc<ServerConfig> {
        if for_web { self.0.web_server.clone() } else { self.0.server.clone() }
    }
}

fn now() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

impl fmt::Debug for Credential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Credential({} in {})", self.fingerprint(), self.path().display())
    }
}

#[cfg(all(test, feature = "create"))]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_token_holds_only_for_its_credential_and_its_time() {
        let dir = tempfile::tempdir().unwrap();
        let [ours, other] = ["a", "b"].map(|name| Credential::create(&dir.path().join(name)).unwrap());
        let token = ours.token(Duration::from_secs(3600));
        assert!(Credential::load(ours.path()).unwrap().accepts(&token));
        assert!(!other.accepts(&token) && !ours.accepts(&ours.token(Duration::ZERO)));
        for at in 0..token.len() {
            let mut altered = token.clone();
            altered.replace_range(at..=at, if &token[at..=at] == "9" { "8" } else { "9" });
            assert!(!ours.accepts(&altered) && !ours.accepts(&token[..at]), "at {at}");
        }
    }

    #[test]
    fn the_file_is_private_and_is_never_replaced() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("conf/credential.pem");
        let first = Credential::create(&path).unwrap();
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
        assert!(Credential::create(&path).is_err());
        assert_eq!(Credential::load(&path).unwrap().fingerprint(), first.fingerprint());

        fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
        assert!(Credential::load(&path).unwrap_err().to_string().contains("chmod 600"));
    }

    #[test]
    fn a_damaged_file_is_refused_without_being_quoted() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("credential.pem");
        let fingerprint = Credential::create(&path).unwrap().fingerprint().to_owned();
        let pem = fs::read_to_string(&path).unwrap();
        for end in (0..pem.len() - 10).step_by(37) {
            fs::write(&path, &pem[..end]).unwrap();
            assert!(Credential::load(&path).unwrap_err().to_string().contains("holds no whole"));
        }
        fs::write(&path, pem.replace('\n', "\r\n")).unwrap();
        assert_eq!(Credential::load(&path).unwrap().fingerprint(), fingerprint);
    }
}
