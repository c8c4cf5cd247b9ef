//! The text of a records file, however a crash or a power cut left it.
//!
//! A kill can tear the last line, even inside a character. After a power cut, the blocks that had
//! not reached the disk read as zero bytes, at the end of the file or in the middle of it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use lockbench_input::text::{self, ReadError};

const LIMIT_MIB: u64 = 1024;
const BYTE_ORDER_MARK: &str = "\u{FEFF}";

/// Whether `path` names a gzip file.
pub(super) fn is_packed(path: &Path) -> bool {
    path.extension().is_some_and(|it| it.eq_ignore_ascii_case("gz"))
}

/// The text of a plain file. Zero bytes stay in it.
pub(super) fn read(path: &Path) -> Result<String, ReadError> {
    decode(path, text::read_bytes(path, LIMIT_MIB)?)
}

/// The bytes of a gzip file.
pub(super) fn unpack(path: &Path) -> io::Result<Vec<u8>> {
    let (limit, mut bytes) = (LIMIT_MIB << 20, Vec::new());
    let mut decoder = flate2::read::MultiGzDecoder::new(File::open(path)?).take(limit + 1);
    if decoder.read_to_end(&mut bytes)? as u64 > limit {
        return Err(io::Error::other(format!("it holds over {LIMIT_MIB} MiB")));
    }
    Ok(bytes)
}

/// The text of the `bytes` that `path` held.
pub(super) fn decode(path: &Path, mut bytes: Vec<u8>) -> Result<String, ReadError> {
    if is_utf16(&bytes) {
        if !bytes.len().is_multiple_of(2) && bytes.ends_with(&[0]) {
            bytes.push(0);
        }
    } else if looks_like_records(&bytes) && is_damaged(&bytes) {
        bytes = without_torn_characters(&bytes);
    }
    text::decode_file(path, bytes)
}

/// It has a mark, or else every other byte is zero.
fn is_utf16(bytes: &[u8]) -> bool {
    let zeros = bytes.first_chunk::<4>().map(|start| start.map(|byte| byte == 0));
    matches!(bytes, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..])
        || matches!(zeros, Some([false, true, false, true] | [true, false, true, false]))
}

/// Whether it starts as records or a gap in them do. Some other binary file is not just damaged.
fn looks_like_records(bytes: &[u8]) -> bool {
    let text = bytes.strip_prefix(BYTE_ORDER_MARK.as_bytes()).unwrap_or(bytes);
    matches!(text.trim_ascii_start(), [b'{' | 0, ..])
}

fn is_damaged(bytes: &[u8]) -> bool {
    bytes.iter().take(2).any(|&byte| byte == 0) || str::from_utf8(bytes).is_err()
}

/// Replaces the characters that zero bytes or the end of the file cut in two. Any other bad byte is
/// left for the decoder to refuse.
fn without_torn_characters(bytes: &[u8]) -> Vec<u8> {
    // The mark keeps a zero byte near the start from being taken as a sign of UTF-16.
    let mut whole = Vec::from(BYTE_ORDER_MARK);
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        let ends_early = str::from_utf8(line).is_err_and(|error| error.error_len().is_none());
        if ends_early || line.contains(&0) {
            whole.extend(String::from_utf8_lossy(line).bytes());
        } else {
            whole.extend(line);
        }
    }
    whole
}
