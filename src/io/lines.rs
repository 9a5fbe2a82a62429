//! Numbered lines of a byte stream, in a buffer of fixed size.

use crate::{Error, ErrorKind, Result};
use std::io::{self, Read};
use std::ops::Range;

/// The longest line, in bytes.
const MAX_LINE: usize = 1 << 20;
const FIRST_BUFFER: usize = 1 << 16;

pub(super) fn io_error(cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::UnexpectedEof => error!(Format, "the file is truncated"),
        io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
            error!(Format, "the file is damaged: {cause}")
        }
        _ => error!(Io, "{cause}"),
    }
}

pub(super) struct Lines<'a> {
    reader: Box<dyn Read + 'a>,
    capacity: f64,
    buffer: Vec<u8>,
    line: Range<usize>,
    unread: Range<usize>,
    number: usize,
    /// Whether the last line ended in CR, so that a LF may still belong to it.
    after_return: bool,
}

impl<'a> Lines<'a> {
    pub(super) fn new(reader: Box<dyn Read + 'a>, capacity: f64) -> Self {
        Self {
            reader,
            capacity,
            buffer: vec![0; FIRST_BUFFER],
            line: 0..0,
            unread: 0..0,
            number: 0,
            after_return: false,
        }
    }

    /// The most bytes that the stream can hold.
    pub(super) fn capacity(&self) -> f64 {
        self.capacity
    }

    pub(super) fn number(&self) -> usize {
        self.number
    }

    #[inline]
    pub(super) fn current(&self) -> &[u8] {
        &self.buffer[self.line.clone()]
    }

    /// An error at the current line.
    pub(super) fn error(&self, kind: ErrorKind, message: impl Into<String>) -> Error {
        self.locate(Error::new(kind, message))
    }

    pub(super) fn locate(&self, error: Error) -> Error {
        error.at(format_args!("line {}", self.number))
    }

    /// Moves to the next line, which may end in LF, CRLF, CR or the end of the file.
    #[inline]
    pub(super) fn advance(&mut self) -> Result<bool> {
        loop {
            let Range { start, end } = self.unread;
            let Some(length) = memchr::memchr2(b'\n', b'\r', &self.buffer[start..end]) else {
                if self.refill()? {
                    continue;
                }
                self.line = std::mem::take(&mut self.unread);
                self.number += usize::from(!self.line.is_empty());
                return Ok(!self.line.is_empty());
            };
            let is_return = self.buffer[start + length] == b'\r';
            self.unread.start = start + length + 1;
            if !(std::mem::replace(&mut self.after_return, is_return) && length == 0 && !is_return) {
                self.line = start..start + length;
                self.number += 1;
                return Ok(true);
            }
        }
    }

    /// Moves to the next line that is not blank.
    #[inline]
    pub(super) fn advance_to_content(&mut self) -> Result<bool> {
        while self.advance()? {
            if !self.current().trim_ascii_start().is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    #[cold]
    fn refill(&mut self) -> Result<bool> {
        let (kept, next) = (self.unread.len(), self.number + 1);
        ensure!(kept < MAX_LINE, TooLarge, "line {next}: it is longer than the limit of {MAX_LINE} bytes");
        self.buffer.copy_within(self.unread.clone(), 0);
        if kept == self.buffer.len() {
            self.buffer.resize(MAX_LINE, 0);
        }
        let added = loop {
            match self.reader.read(&mut self.buffer[kept..]) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                result => break result.map_err(|cause| io_error(cause).at(format_args!("line {next}")))?,
            }
        };
        self.unread = 0..kept + added;
        Ok(added > 0)
    }
}

/// The words of a line.
pub(super) fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// A word for a message: quoted, and cut if it is long.
pub(super) fn quoted(word: &[u8]) -> String {
    const SHOWN: usize = 40;
    let text: String = String::from_utf8_lossy(word)
        .chars()
        .take(SHOWN)
        .map(|c| if c.is_control() { '\u{fffd}' } else { c })
        .collect();
    format!("`{text}{}`", if word.len() > SHOWN { "…" } else { "" })
}

/// A whole number without a sign, or with `+`.
#[inline]
pub(super) fn whole(word: &[u8]) -> Option<usize> {
    let digits = word.strip_prefix(b"+").unwrap_or(word);
    let value = digits.iter().try_fold(0usize, |value, digit| {
        value.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)? as usize)
    });
    value.filter(|_| !digits.is_empty())
}
