//! From a script to its statements.

pub(crate) struct Statement<'a> {
    pub(crate) text: &'a str,
    /// Where it starts, from 1.
    pub(crate) line: usize,
}

pub(crate) struct Script<'a> {
    /// Those that a semicolon has ended.
    pub(crate) complete: Vec<Statement<'a>>,
    pub(crate) unfinished: Option<Statement<'a>>,
}

impl<'a> Script<'a> {
    /// The last needs no semicolon.
    pub(crate) fn all(self) -> Vec<Statement<'a>> {
        self.complete.into_iter().chain(self.unfinished).collect()
    }
}

/// Cuts at the semicolons that are outside quotes and comments. A statement starts at its first word.
pub(crate) fn split(text: &str) -> Script<'_> {
    let (bytes, mut at, mut complete) = (text.as_bytes(), 0, Vec::new());
    let (mut start, mut line) = (None, 1);
    while at < bytes.len() {
        let rest = &bytes[at..];
        let (length, is_code) = match rest {
            [b';', ..] => {
                complete.extend(start.take().map(|(start, line)| Statement { text: &text[start..at], line }));
                (1, false)
            }
            [b'-', b'-', ..] => {
                (rest.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(rest.len()), false)
            }
            // One that is never closed must be reported, and so counts as a statement.
            [b'/', b'*', ..] => comment_length(rest).map_or((rest.len(), true), |length| (length, false)),
            [b'\'' | b'"' | b'`', ..] => (quoted_length(rest), true),
            _ => (1, !rest[0].is_ascii_whitespace()),
        };
        if is_code {
            start.get_or_insert((at, line));
        }
        line += rest[..length].iter().filter(|&&byte| byte == b'\n').count();
        at += length;
    }
    Script { complete, unfinished: start.map(|(start, line)| Statement { text: &text[start..], line }) }
}

fn quoted_length(text: &[u8]) -> usize {
    let mut at = 1;
    while at < text.len() && text[at] != text[0] {
        at += if text[at] == b'\\' && text[0] != b'`' { 2 } else { 1 };
    }
    text.len().min(at + 1)
}

/// Comments nest.
fn comment_length(text: &[u8]) -> Option<usize> {
    let (mut at, mut depth) = (2, 1);
    while depth > 0 {
        (at, depth) = match text.get(at..at + 2)? {
            b"/*" => (at + 2, depth + 1),
            b"*/" => (at + 2, depth - 1),
            _ => (at + 1, depth),
        };
    }
    Some(at)
}

/// UTF-8, or UTF-16 with a byte-order mark, as Windows' tools save it.
pub(crate) fn decode(bytes: Vec<u8>) -> Option<String> {
    let wide = |rest: &[u8], unit: fn([u8; 2]) -> u16| match rest.as_chunks() {
        (units, []) => {
            char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<String, _>>().ok()
        }
        _ => None,
    };
    match &bytes[..] {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] => String::from_utf8(rest.to_vec()).ok(),
        _ => String::from_utf8(bytes).ok(),
    }
}
