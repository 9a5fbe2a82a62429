//! Downloads from the SuiteSparse Matrix Collection (Davis and Hu, 2011) into a cache.

use super::AtomicFile;
use super::atomic::unwritable;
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

    /// The cached archive of `name`, such as `HB/bcsstk24`, downloaded first if need be.
    /// `progress` gets the bytes so far, and the total if it is known.
    pub fn fetch(&self, name: &str, mut progress: impl FnMut(u64, Option<u64>)) -> Result<PathBuf> {
        let is_word = |word: &str| {
            !word.is_empty()
                && !word.starts_with('.')
                && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-.+".contains(c))
        };
        let parts = name.split_once('/').filter(|&(group, matrix)| is_word(group) && is_word(matrix));
        let (group, matrix) =
            parts.ok_or_else(|| error!(InvalidOption, "`{name}` is not a name of the form Group/Matrix"))?;
        let folder = self.cache.join(group);
        let path = folder.join(format!("{matrix}.tar.gz"));
        if path.is_file() {
            return Ok(path);
        }
        let url = format!("{}/MM/{name}.tar.gz", self.site);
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
            config.build().new_agent().get(&url).header("Accept-Encoding", "identity").call().map_err(
                |cause| match cause {
                    ureq::Error::StatusCode(404) => {
                        error!(Io, "the collection has no matrix `{name}` ({url} was not found)")
                    }
                    ureq::Error::StatusCode(code) => error!(Network, "{url} answered with status {code}"),
                    cause => error!(
                        Network,
                        "cannot reach {url} ({cause}); if this machine is offline, put the archive at {}",
                        path.display()
                    ),
                },
            )?;
        std::fs::create_dir_all(&folder).map_err(|cause| unwritable(&folder, cause))?;
        let total = response.body().content_length();
        let mut copy = Copy {
            from: response.body_mut().as_reader(),
            to: AtomicFile::create(&path)?,
            done: 0,
            report: |done| progress(done, total),
        };
        // Unpacking on the way proves the archive whole, even where the server gave no length.
        let unpacked = std::io::copy(&mut flate2::read::MultiGzDecoder::new(&mut copy), &mut std::io::sink());
        unpacked.map_err(|cause| {
            error!(Network, "the download of {url} broke off or is no archive ({cause}); nothing was kept")
        })?;
        copy.to.commit().map(|()| path)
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
