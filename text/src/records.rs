//! Lists of hashes, with or without indices.

use std::io::Read;

use treepir_merkle::{Hash, LeafIndex};

use crate::Error;
use crate::lines::{Lines, QUOTES, is_blank, is_spreadsheet_error, trim_line};

/// Lines above the first record that may be a title or a header.
const MAX_TITLE_LINES: usize = 8;

/// A run of this many letters and digits is taken for a damaged hash, never for a title.
const HASH_LIKE_RUN: usize = 20;

/// One line of a list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record {
    /// Counted from 1.
    pub line: u64,
    /// The index, if the line has one.
    pub index: Option<LeafIndex>,
    /// The hash.
    pub hash: Hash,
}

/// The records of a list: `HASH`, `INDEX HASH`, `HASH INDEX` or a line of `sha256sum`.
///
/// Blank lines and comments are passed over. So are titles above the first record, each with a
/// warning. Any other line is an error, which ends the list.
pub struct Records<'a> {
    lines: Lines<'a>,
    titles_left: usize,
    failed: bool,
}

impl<'a> Records<'a> {
    /// Reads as the records are asked for, in bounded memory.
    pub fn new(reader: impl Read + 'a) -> Self {
        Self { lines: Lines::new(reader), titles_left: MAX_TITLE_LINES, failed: false }
    }

    fn read(&mut self) -> Result<Option<Record>, Error> {
        while let Some(text) = self.lines.next_line()? {
            let (line, text) = (self.lines.number, trim_line(&text));
            let fields = fields(text);
            if fields.is_empty() {
                continue;
            }

            match parse(text, &fields) {
                Ok((index, hash)) => {
                    self.titles_left = 0;
                    return Ok(Some(Record { line, index, hash }));
                }
                Err(_) if self.titles_left > 0 && is_title(text, &fields) => {
                    self.titles_left -= 1;
                    tracing::warn!("line {line} is taken for a title or header: {:?}", shown(text));
                }
                Err(problem) => return Err(Error::Line { line, problem }),
            }
        }
        Ok(None)
    }
}

impl Iterator for Records<'_> {
    type Item = Result<Record, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.failed {
            return None;
        }
        let record = self.read();
        self.failed = record.is_err();
        record.transpose()
    }
}

pub(crate) fn fields(line: &str) -> Vec<&str> {
    let parts = line.split(|character| is_blank(character) || matches!(character, ',' | ';' | '|'));

    // A spreadsheet keeps a value as text by writing it as ="value".
    let unquoted = parts.map(|part| part.strip_prefix("=\"").unwrap_or(part).trim_matches(QUOTES));
    unquoted.filter(|field| !field.is_empty()).collect()
}

fn parse(line: &str, fields: &[&str]) -> Result<(Option<LeafIndex>, Hash), String> {
    if let Some(hash) = checksum_line(line) {
        return Ok((None, hash));
    }

    let mut hashes =
        (0..).zip(fields).filter_map(|(place, field)| Some((place, field.parse().ok()?)));
    let Some((place, hash)) = hashes.next() else {
        let longest = fields.iter().max_by_key(|field| field.len()).unwrap_or(&"");
        return longest.parse().map(|hash| (None, hash)).map_err(|error| format!("{error}"));
    };
    if hashes.next().is_some() {
        return Err("more than one hash on the line; keep one leaf hash on each".to_owned());
    }

    // Columns after the index and the hash are the user's own.
    match (place, fields) {
        // Three digits after the index could be the rest of it.
        (0, [_, index, rest @ ..])
            if is_numeric(index)
                && !rest.first().is_some_and(|next| next.len() == 3 && is_numeric(next)) =>
        {
            Ok((Some(parse_index(index)?), hash))
        }
        (0, _) if !fields.get(1).is_some_and(|second| is_numeric(second)) => Ok((None, hash)),
        (1, [index, ..]) => Ok((Some(parse_index(index)?), hash)),
        _ => Err(format!(
            "cannot tell the index in {:?}; write INDEX,LEAF_HASH without thousands separators",
            shown(line)
        )),
    }
}

/// `HASH  FILE` or `HASH *FILE` from `sha256sum`, or `SHA256 (FILE) = HASH` from its `--tag`.
fn checksum_line(line: &str) -> Option<Hash> {
    // A backslash in front says that the file's name is escaped.
    let line = line.strip_prefix('\\').unwrap_or(line);
    if line.starts_with("SHA256") || line.starts_with("SHA2-256") {
        return line.rsplit_once("= ")?.1.parse().ok();
    }

    let (hash, rest) = line.split_at_checked(64)?;
    if rest.starts_with("  ") || rest.starts_with(" *") { hash.parse().ok() } else { None }
}

fn parse_index(field: &str) -> Result<LeafIndex, String> {
    let number = match field.strip_prefix("0x").or(field.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16),
        // A column of floats, as data frames write them; "12.000" could be twelve thousand.
        None => field.strip_suffix(".0").unwrap_or(field).parse(),
    };

    number.map(LeafIndex).map_err(|_| {
        let hint = if is_numeric(field) && field.contains(['e', 'E']) {
            "a spreadsheet has rounded it, so export the column again as text"
        } else {
            "write a whole number from 0, without separators"
        };
        format!("{:?} is not an index: {hint}", shown(field))
    })
}

fn is_numeric(field: &str) -> bool {
    field.parse::<f64>().is_ok_and(f64::is_finite)
}

/// Whether a line that is no record cannot be a damaged one either.
fn is_title(line: &str, fields: &[&str]) -> bool {
    let mut runs = line.split(|character: char| !character.is_ascii_alphanumeric());
    let has_hash = runs.any(|run| {
        run.len() >= HASH_LIKE_RUN
            && (run.contains(|character: char| character.is_ascii_digit()) || is_hex(run))
    });
    let has_base64 = fields.iter().any(|field| field.len() >= 40 && !field.contains('.'));
    let only_values = fields.iter().all(|field| is_numeric(field) || is_hex(field));
    let first_cell =
        line.split_once([',', ';', '\t']).map(|(cell, _)| cell.trim().trim_matches(QUOTES));
    let indexed =
        first_cell.is_some_and(is_numeric) || matches!(fields, [index, _] if is_numeric(index));
    let binary = line.contains(|character: char| character.is_control() && character != '\t');

    !(has_hash || has_base64 || only_values || indexed || binary || is_spreadsheet_error(line))
}

fn is_hex(field: &str) -> bool {
    field.trim_start_matches("0x").bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn shown(text: &str) -> String {
    text.chars().take(100).collect()
}
