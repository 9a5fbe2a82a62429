//! gzip files of several members, which tapes and some archivers pad with zeros.

use super::Notes;
use flate2::bufread::GzDecoder;
use std::io::{self, BufRead, BufReader, Read};

pub(super) const MAGIC: [u8; 2] = [0x1f, 0x8b];
/// Deflate cannot expand its input more than this.
pub(super) const RATIO: f64 = 1032.0;

pub(super) struct Members<'a, R> {
    member: Option<GzDecoder<BufReader<R>>>,
    notes: &'a Notes,
}

impl<'a, R: Read> Members<'a, R> {
    pub(super) fn new(reader: R, notes: &'a Notes) -> Self {
        Self { member: Some(GzDecoder::new(BufReader::with_capacity(1 << 16, reader))), notes }
    }
}

impl<R: Read> Read for Members<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.member.as_mut().filter(|_| !buffer.is_empty()) {
            if let count @ 1.. = member.read(buffer)? {
                return Ok(count);
            }
            let rest = member.get_mut();
            while let zeros @ 1.. = rest.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
                rest.consume(zeros);
                self.notes.add("the zeros after its compressed data were ignored");
            }
            let goes_on = !rest.fill_buf()?.is_empty();
            self.member =
                self.member.take().filter(|_| goes_on).map(|done| GzDecoder::new(done.into_inner()));
        }
        Ok(0)
    }
}
