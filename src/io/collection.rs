//! Downloads from the SuiteSparse Matrix Collection (Davis and Hu, 2011) into a cache.

use super::atomic::unwritable;
use super::{AtomicFile, Notes, gzip};
use crate::Result;
use std::io::{Read, Write};
use std::path::PathBuf;
use std::time::Duration;

const SITE: &str = "https://sparse.tamu.edu";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(60);
/// The collection's largest archives are tens of gigabytes.
const BODY_TIMEOUT: Duration = Duration::from_secs(6 * 3600);

/// The collection, behind a local cache of its Matrix Market archives.
#[derive(Clone, Debug)]
pub struct Collection {
    cache: PathBuf,
    site: String,
}

impl Collection {
    /// The collection, cached in the folder `cache`.
    pub fn new(cache: impl Into<PathBuf>) -> Self {
        Self { cache: cache.into(), site: SITE.into() }
    }

    /// Uses a mirror that serves `{site}/MM/{Group}/{Name}.tar.gz`.
    pub fn mirror(self, site: &str) -> Self {
        Self { site: site.trim_end_matches('/').into(), ..self }
    }

    /// As [`fetch`](Self::fetch), for a name that is only a guess. The cache remembers that the site has no such matrix,
    /// in a file `Name.absent`.
    pub fn find(&self, name: &str, progress: impl FnMut(u64, Option<u64>)) -> Result<Option<PathBuf>> {
        let path = self.path(name)?;
        let marker = self.cache.join(format!("{name}.absent"));
        if !path.is_file() && std::fs::read_to_string(&marker).is_ok_and(|site| site == self.site) {
            return Ok(None);
        }
        let found = self.download(name, progress)?;
        if found.is_none() {
            // A cache that cannot be written only means asking again.
            let _ = path.parent().map(std::fs::create_dir_all);
            let _ = std::fs::write(marker, &self.site);
        }
        Ok(found)
    }

    /// The cached archive of `name`, such as `HB/bcsstk24`, downloaded first if need be.
    /// `progress` gets the bytes so far, and the total if it is known.
    pub fn fetch(&self, name: &str, progress: impl FnMut(u64, Option<u64>)) -> Result<PathBuf> {
        let missing =
            || error!(Io, "the collection has no matrix `{name}` ({} was not found)", self.url(name));
        self.download(name, progress)?.ok_or_else(missing)
    }

    fn url(&self, name: &str) -> String {
        format!("{}/MM/{name}.tar.gz", self.site)
    }

    fn path(&self, name: &str) -> Result<PathBuf> {
        let is_word = |word: &str| {
            !word.is_empty()
                && !word.starts_with('.')
                && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-.+".contains(c))
        };
        let parts = name.split_once('/').filter(|&(group, matrix)| is_word(group) && is_word(matrix));
        let (group, matrix) =
            parts.ok_or_else(|| error!(InvalidOption, "`{name}` is not a name of the form Group/Matrix"))?;
        Ok(self.cache.join(group).join(format!("{matrix}.tar.gz")))
    }

    /// `None` if the site has no such matrix.
    fn download(&self, name: &str, mut progress: impl FnMut(u64, Option<u64>)) -> Result<Option<PathBuf>> {
        let (path, url) = (self.path(name)?, self.url(name));
        if path.is_file() {
            return Ok(Some(path));
        }
        // ring has no post-quantum key exchange, which public files do not need.
        #[allow(deprecated)]
        let tls = ureq::tls::TlsConfig::builder()
            .unversioned_rustls_crypto_provider(rustls::crypto::ring::default_provider().into());
        let config = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_recv_response(Some(RESPONSE_TIMEOUT))
            .timeout_recv_body(Some(BODY_TIMEOUT));
        let mut response =
            match config.build().new_agent().get(&url).header("Accept-Encoding", "identity").call() {
                Ok(response) => response,
                Err(ureq::Error::StatusCode(404)) => return Ok(None),
                Err(ureq::Error::StatusCode(code)) => {
                    return Err(error!(Network, "{url} answered with status {code}"));
                }
                Err(cause) => {
                    return Err(error!(
                        Network,
                        "cannot reach {url} ({cause}); if this machine is offline, put the archive at {}",
                        path.display()
                    ));
                }
            };
        let folder = path.parent().unwrap_or(&self.cache);
        std::fs::create_dir_all(folder).map_err(|cause| unwritable(folder, cause))?;
        let total = response.body().content_length();
        let mut copy = Copy {
            from: response.body_mut().as_reader(),
            to: AtomicFile::create(&path)?,
            done: 0,
            report: |done| progress(done, total),
        };
        // Unpacking on the way proves the archive whole, even where the server gave no length.
        let unpacked =
            std::io::copy(&mut gzip::Members::new(&mut copy, &Notes::default()), &mut std::io::sink());
        unpacked.map_err(|cause| {
            error!(Network, "the download of {url} broke off or is no archive ({cause}); nothing was kept")
        })?;
        copy.to.commit().map(|()| Some(path))
    }
}

/// A reader that also writes what it reads, and reports how much.
struct Copy<R, F> {
    from: R,
    to: AtomicFile,
    done: u64,
    report: F,
}

impl<R: Read, F: FnMut(u64)> Read for Copy<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.from.read(buffer)?;
        self.to.write_all(&buffer[..count])?;
        self.done += count as u64;
        (self.report)(self.done);
        Ok(count)
    }
}
