//! Numbered lines of a byte stream, one at a time or in pieces for all threads.

use crate::parallel::in_parallel;
use crate::threads::{beside, thread_count};
use crate::{Error, ErrorKind, Result};
use std::io::{self, Read};
use std::ops::Range;

/// The longest line, in bytes.
const MAX_LINE: usize = 1 << 20;
const FIRST_BUFFER: usize = 1 << 16;
/// What one task parses, and how many tasks each thread gets between two reads.
const PIECE_BYTES: usize = 1 << 17;
const PIECES_PER_THREAD: usize = 16;

pub(super) fn io_error(cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::UnexpectedEof => error!(Format, "the file is truncated"),
        io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
            error!(Format, "the file is damaged: {}", printable(cause.to_string().as_bytes()))
        }
        io::ErrorKind::Unsupported => {
            error!(Unsupported, "{cause}: pack it again with deflate, or not at all")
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

    /// Refuses a header's claim to so many items, each of at least `bytes`, if the stream cannot hold them.
    pub(super) fn check_claim(&self, count: usize, items: &str, bytes: f64) -> Result<()> {
        ensure!(
            count as f64 * bytes <= self.capacity,
            Format,
            "the header claims {count} {items}, more than the file can hold: it is truncated, or the count is wrong"
        );
        Ok(())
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
        at_line(self.number)(error)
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

    /// The first lines, none of which is used up. The last may be cut.
    pub(super) fn preview(&mut self) -> Result<&[u8]> {
        self.fill(FIRST_BUFFER)?;
        Ok(&self.buffer[self.unread.clone()])
    }

    /// Reads until `bytes` are unread, and tells whether there were so many.
    fn fill(&mut self, bytes: usize) -> Result<bool> {
        self.buffer.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        self.buffer.resize(bytes.max(self.buffer.len()), 0);
        while self.unread.end < bytes {
            match self.reader.read(&mut self.buffer[self.unread.end..bytes]) {
                Ok(0) => return Ok(false),
                Ok(added) => self.unread.end += added,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => {
                    let line = self.number + 1 + count_breaks(&self.buffer[self.unread.clone()]);
                    return Err(io_error(cause).at(format_args!("line {line}")));
                }
            }
        }
        Ok(true)
    }

    /// Runs `parse` on pieces of the remaining lines, in parallel, and passes each outcome to `merge`, in order.
    pub(super) fn parse_rest<P: Send>(
        &mut self,
        parse: impl Fn(Piece<'_>) -> Result<P> + Sync,
        mut merge: impl FnMut(Piece<'_>, P) -> Result<()>,
    ) -> Result<()> {
        let (mut size, most) = (FIRST_BUFFER, PIECE_BYTES * PIECES_PER_THREAD * thread_count().min(32));
        let (mut more, mut held) = (self.fill(size)?, Vec::new());
        loop {
            // The whole lines go to the pool, and what is left starts the next buffer.
            std::mem::swap(&mut held, &mut self.buffer);
            let mut text = &held[self.unread.clone()];
            text = text.strip_prefix(b"\n").filter(|_| self.after_return).unwrap_or(text);
            let whole =
                if more { memchr::memrchr2(b'\n', b'\r', text).map_or(0, |at| at + 1) } else { text.len() };
            let (text, rest) = text.split_at(whole);
            self.buffer.resize(self.buffer.len().max(rest.len()), 0);
            self.buffer[..rest.len()].copy_from_slice(rest);
            (self.unread, self.after_return, size) =
                (0..rest.len(), text.ends_with(b"\r"), (4 * size).min(most));
            let (pieces, mut parsed) = (self.cut(text), Vec::new());
            self.check_length()?;
            let filled = beside(|| more.then(|| self.fill(size)), &mut || {
                parsed = in_parallel(pieces.clone(), &parse)
            });
            pieces.into_iter().zip(parsed).try_for_each(|(piece, parsed)| merge(piece, parsed?))?;
            let Some(filled) = filled else { return Ok(()) };
            more = filled?;
        }
    }

    /// Cuts the next lines into pieces, and numbers them.
    fn cut<'t>(&mut self, mut text: &'t [u8]) -> Vec<Piece<'t>> {
        let mut texts = Vec::new();
        while !text.is_empty() {
            let mut later = Piece { text: &text[text.len().min(PIECE_BYTES)..], number: 0, count: 0 };
            later.next();
            texts.extend(text.split_off(..text.len() - later.text.len()));
        }
        let counted = in_parallel(texts, |text| {
            (text, count_breaks(text) + usize::from(!matches!(text.last(), Some(b'\n' | b'\r'))))
        });
        let number = |(text, count)| {
            self.number += count;
            Piece { text, number: self.number - count, count }
        };
        counted.into_iter().map(number).collect()
    }

    fn check_length(&self) -> Result<()> {
        ensure!(
            self.unread.len() < MAX_LINE,
            TooLarge,
            "line {}: it is longer than the limit of {MAX_LINE} bytes",
            self.number + 1
        );
        Ok(())
    }

    #[cold]
    fn refill(&mut self) -> Result<bool> {
        self.check_length()?;
        let kept = self.unread.len();
        self.fill((2 * kept).clamp(FIRST_BUFFER, MAX_LINE)).map(|_| self.unread.len() > kept)
    }
}

/// LF, CRLF and CR count once each.
fn count_breaks(text: &[u8]) -> usize {
    const RUN: usize = 128;
    let ends = |byte: u8, next: u8| u8::from((byte == b'\n') | ((byte == b'\r') & (next != b'\n')));
    let (mut count, mut rest) = (0, text);
    while let Some(run) = rest.first_chunk::<{ RUN + 1 }>() {
        let mut within = 0;
        for at in 0..RUN {
            within += ends(run[at], run[at + 1]);
        }
        (count, rest) = (count + usize::from(within), &rest[RUN..]);
    }
    count
        + (0..rest.len())
            .map(|at| usize::from(ends(rest[at], rest.get(at + 1).copied().unwrap_or(0))))
            .sum::<usize>()
}

/// The length of the first line. Lines are short, so this goes a word at a time, and calls nothing.
#[inline(always)]
fn line_length(text: &[u8]) -> usize {
    const ONES: u64 = u64::MAX / 255;
    let mut length = 0;
    while let Some(bytes) = text[length..].first_chunk() {
        // The lowest mark is on the first byte that is zero.
        let zeros = |word: u64| word.wrapping_sub(ONES) & !word & (ONES << 7);
        let word = u64::from_le_bytes(*bytes);
        match zeros(word ^ (ONES * u64::from(b'\n'))) | zeros(word ^ (ONES * u64::from(b'\r'))) {
            0 => length += 8,
            marks => return length + marks.trailing_zeros() as usize / 8,
        }
    }
    length + text[length..].iter().take_while(|byte| !matches!(byte, b'\n' | b'\r')).count()
}

/// Whole lines, each with its number.
#[derive(Clone)]
pub(super) struct Piece<'a> {
    text: &'a [u8],
    /// The number of the line before, and how many there were at first.
    number: usize,
    pub(super) count: usize,
}

impl<'a> Piece<'a> {
    /// The first lines of a file.
    pub(super) fn new(text: &'a [u8]) -> Self {
        Self { text, number: 0, count: count_breaks(text) + 1 }
    }

    /// Moves past the next line if `parse`, given all that is left, gives a result and the length of that whole line.
    /// This saves the search for its end.
    #[inline(always)]
    pub(super) fn next_if<T>(
        &mut self,
        parse: impl FnOnce(&'a [u8]) -> Option<(T, usize)>,
    ) -> Option<(usize, T)> {
        let (parsed, length) = parse(self.text)?;
        let ([b'\r', b'\n', rest @ ..] | [b'\n', rest @ ..]) = &self.text[length..] else { return None };
        (self.text, self.number) = (rest, self.number + 1);
        Some((self.number, parsed))
    }
}

impl<'a> Iterator for Piece<'a> {
    type Item = (usize, &'a [u8]);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.text.is_empty() {
            return None;
        }
        let (line, rest) = self.text.split_at(line_length(self.text));
        self.text = match rest {
            [b'\r', b'\n', after @ ..] | [_, after @ ..] => after,
            [] => rest,
        };
        self.number += 1;
        Some((self.number, line))
    }
}

/// Says at which line an error arose.
pub(super) fn at_line(number: usize) -> impl Fn(Error) -> Error {
    move |error| error.at(format_args!("line {number}"))
}

/// The words of a line.
pub(super) fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// Text from a file, fit to print: cut if it is long, and with `?` for all that a terminal might not show as it is.
pub(super) fn printable(text: &[u8]) -> String {
    const SHOWN: usize = 60;
    let plain = |c: char| c == ' ' || c.is_ascii_graphic() || c.is_alphanumeric();
    let text = String::from_utf8_lossy(text);
    let shown = text.chars().take(SHOWN).map(|c| {
        if plain(c) {
            c
        } else if c == '\t' {
            ' '
        } else {
            '?'
        }
    });
    shown.chain(text.chars().nth(SHOWN).map(|_| '…')).collect()
}

/// The same, in quotes.
pub(super) fn quoted(word: &[u8]) -> String {
    format!("`{}`", printable(word))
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
