//! Reads a text file however it was saved: UTF-8 or UTF-16, with or without a byte-order mark,
//! and with any line ending.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

const MEBIBYTE: u64 = 1 << 20;

/// Bytes that are not text in an encoding that we read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line} is not valid {encoding}; save the file as UTF-8")]
pub struct DecodeError {
    line: usize,
    encoding: &'static str,
}

/// Why a file gave no text.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct ReadError {
    path: PathBuf,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error("cannot read it: {0}; check the path and its permissions")]
    Io(#[from] io::Error),
    #[error("it is larger than the limit of {0} MiB; check that it is the right file")]
    TooLarge(u64),
    #[error("it is compressed with gzip; unpack it with gunzip")]
    Gzip,
    #[error(transparent)]
    Decode(#[from] DecodeError),
}

/// Reads a file of at most `limit_mib` mebibytes, and [`decode`]s it.
pub fn read(path: &Path, limit_mib: u64) -> Result<String, ReadError> {
    decode_file(path, read_bytes(path, limit_mib)?)
}

/// As [`read`], for a file that a person types. An old editor may have saved an accent in a comment
/// or a title in its code page, so each byte that is not UTF-8 is read as Windows-1252. Under
/// another code page the letters look wrong, but words that differ still do.
#[doc(hidden)]
pub fn read_typed(path: &Path, limit_mib: u64) -> Result<String, ReadError> {
    let bytes = read_bytes(path, limit_mib)?;
    let is_control = |byte: &u8| *byte < b' ' && !byte.is_ascii_whitespace();
    // UTF-16 has zero bytes, and so has nearly every binary file.
    if bytes.iter().any(is_control) {
        return decode_file(path, bytes);
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().copied().map(windows_1252));
    }
    decode_file(path, text.into_bytes())
}

fn windows_1252(byte: u8) -> char {
    const FROM_0X80: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8D}Ž\u{8F}\u{90}‘’“”•–—˜™š›œ\u{9D}žŸ";
    let special = byte.checked_sub(0x80).and_then(|at| FROM_0X80.chars().nth(at.into()));
    special.unwrap_or(byte.into())
}

/// The bytes of a file of at most `limit_mib` mebibytes.
#[doc(hidden)]
pub fn read_bytes(path: &Path, limit_mib: u64) -> Result<Vec<u8>, ReadError> {
    let attempt = || {
        let limit = limit_mib * MEBIBYTE;
        let file = File::open(path)?;
        let mut bytes = Vec::new();
        // A pipe or a device states no length, so the read is bounded as well.
        if file.metadata()?.len() > limit
            || file.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit
        {
            return Err(Cause::TooLarge(limit_mib));
        }
        Ok(bytes)
    };
    attempt().map_err(|cause| ReadError { path: path.to_owned(), cause })
}

/// [`decode`]s the `bytes` that were read from `path`.
#[doc(hidden)]
pub fn decode_file(path: &Path, bytes: Vec<u8>) -> Result<String, ReadError> {
    let text = match bytes[..] {
        [0x1F, 0x8B, ..] => Err(Cause::Gzip),
        _ => decode(bytes).map_err(Cause::from),
    };
    text.map_err(|cause| ReadError { path: path.to_owned(), cause })
}

/// Turns bytes into text with `\n` line endings and no byte-order mark.
///
/// UTF-16 without a mark is known by the zero byte in its first character, since every format
/// that we read starts with ASCII.
pub fn decode(bytes: Vec<u8>) -> Result<String, DecodeError> {
    let mut text = match bytes[..] {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).map_err(|error| {
            error_after(&error.as_bytes()[..error.utf8_error().valid_up_to()], "UTF-8")
        })?,
    };
    text.drain(..text.len() - text.trim_start_matches('\u{FEFF}').len());
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, DecodeError> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for letter in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(letter.map_err(|_| error_after(text.as_bytes(), "UTF-16"))?);
    }
    if odd_byte.is_empty() { Ok(text) } else { Err(error_after(text.as_bytes(), "UTF-16")) }
}

fn error_after(valid: &[u8], encoding: &'static str) -> DecodeError {
    DecodeError { line: 1 + valid.iter().filter(|&&byte| byte == b'\n').count(), encoding }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_saved_on_windows_read_like_clean_ones() {
        for saved in ["a = 1\r\nb = \"é\"\r\n", "\u{FEFF}a = 1\r\nb = \"é\"\r"] {
            let encodings: [Vec<u8>; 3] = [
                saved.into(),
                saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                saved.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            ];
            for bytes in encodings {
                assert_eq!(decode(bytes).unwrap(), "a = 1\nb = \"é\"\n");
            }
        }
    }

    #[test]
    fn bad_bytes_are_refused_with_their_line() {
        assert_eq!(decode(b"a\nb\xE9\n".to_vec()).unwrap_err().line, 2);
        assert_eq!(decode(b"a\0\n\0b".to_vec()).unwrap_err().line, 2);
    }

    #[test]
    fn no_two_bytes_of_a_code_page_read_alike() {
        let letters = std::collections::BTreeSet::from_iter((0..=255).map(windows_1252));
        assert_eq!(letters.len(), 256);
        assert_eq!(
            [0x80, 0x96, 0x9F, 0xA0, 0xE9].map(windows_1252),
            ['€', '–', 'Ÿ', '\u{A0}', 'é']
        );
    }

    #[test]
    fn an_endless_file_meets_the_limit() {
        let error = read(Path::new("/dev/zero"), 1).unwrap_err().to_string();
        assert!(error.contains("limit of 1 MiB"), "{error}");
    }
}
