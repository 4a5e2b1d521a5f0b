//! Java's properties syntax, in the encodings that editors save.

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Property {
    /// Where it starts, counted from 1.
    pub(crate) line: usize,
    pub(crate) key: String,
    pub(crate) value: String,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct SyntaxError {
    pub(crate) line: usize,
    pub(crate) problem: &'static str,
}

pub(crate) fn parse(content: &[u8]) -> Result<Vec<Property>, SyntaxError> {
    let text = decode(content).replace("\r\n", "\n");
    // Files that were joined with `cat` have byte-order marks in the middle too.
    let mut lines =
        (1..).zip(text.split(['\n', '\r']).map(|line| line.trim_start_matches('\u{feff}').trim_start()));
    let mut properties = Vec::new();
    while let Some((line, first)) = lines.next() {
        if first.is_empty() || first.starts_with(['#', '!']) {
            continue;
        }
        let mut entry = first.to_owned();
        while ends_in_lone_backslash(&entry) {
            entry.pop();
            entry.extend(lines.next().map(|(_, next)| next));
        }
        let (key, value) = split(&entry).map_err(|problem| SyntaxError { line, problem })?;
        properties.push(Property { line, key, value });
    }
    Ok(properties)
}

/// Lossy, so that a Latin-1 letter in a comment does no harm; [`split`] refuses one in an entry.
fn decode(content: &[u8]) -> String {
    let unit = match content {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(content).into_owned(),
    };
    String::from_utf16_lossy(&content.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
}

fn ends_in_lone_backslash(line: &str) -> bool {
    line.bytes().rev().take_while(|&byte| byte == b'\\').count() % 2 == 1
}

fn split(entry: &str) -> Result<(String, String), &'static str> {
    if entry.contains([char::REPLACEMENT_CHARACTER, '\0']) {
        return Err("this is not UTF-8 or UTF-16 text: save the file as UTF-8");
    }
    let mut escaped = false;
    let ends_key = |c: char| {
        let ends = !escaped && (c == '=' || c == ':' || c.is_whitespace());
        escaped = !escaped && c == '\\';
        ends
    };
    let (key, rest) = entry.split_at(entry.find(ends_key).unwrap_or(entry.len()));
    let rest = rest.trim_start();
    Ok((unescape(key)?, unescape(rest.strip_prefix(['=', ':']).unwrap_or(rest).trim())?))
}

fn unescape(text: &str) -> Result<String, &'static str> {
    const MALFORMED: &str =
        r"`\u` must be followed by the four hex digits of a character: write `\\` for a backslash";
    // UTF-16, because two `\u` escapes may be the halves of one character.
    let mut units = Vec::new();
    let mut chars = text.chars();
    while let Some(mut c) = chars.next() {
        if c == '\\' {
            c = match chars.next() {
                Some('u') => {
                    let (digits, rest) = chars.as_str().split_at_checked(4).ok_or(MALFORMED)?;
                    units.push(u16::from_str_radix(digits, 16).map_err(|_| MALFORMED)?);
                    chars = rest.chars();
                    continue;
                }
                Some('t') => '\t',
                Some('n') => '\n',
                Some('r') => '\r',
                Some('f') => '\x0c',
                Some(other) => other,
                None => break,
            };
        }
        units.extend_from_slice(c.encode_utf16(&mut [0; 2]));
    }
    String::from_utf16(&units).map_err(|_| MALFORMED)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entries(content: impl AsRef<[u8]>) -> Vec<String> {
        let properties = parse(content.as_ref()).unwrap();
        properties.iter().map(|Property { line, key, value }| format!("{line}|{key}|{value}")).collect()
    }

    #[test]
    fn every_separator_works() {
        assert_eq!(
            entries("a 1\nb=2\nc: 3\n  d \t = x=y z  \ne\nf spark://h:1"),
            ["1|a|1", "2|b|2", "3|c|3", "4|d|x=y z", "5|e|", "6|f|spark://h:1"]
        );
    }

    #[test]
    fn lines_continue_but_comments_do_not() {
        assert_eq!(
            entries("# one \\\r\na /x,\\\r\n    /y\r\n\r\n! two\rb c:\\\\\nc end\\"),
            ["2|a|/x,/y", "6|b|c:\\", "7|c|end"]
        );
    }

    #[test]
    fn escapes_are_resolved() {
        assert_eq!(entries(r"a\ b\=c caf\u00e9\t\ud83d\udd25"), ["1|a b=c|café\t🔥"]);
        assert_eq!(parse(b"\na c:\\users").unwrap_err().line, 2);
    }

    #[test]
    fn unicode_is_read_however_it_was_saved() {
        for text in ["a é\r\nb 2\r\n", "\u{feff}a é\r\nb 2\r\n"] {
            let little: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for content in [text.as_bytes(), &little, &big] {
                assert_eq!(entries(content), ["1|a|é", "2|b|2"]);
            }
        }
    }

    #[test]
    fn another_encoding_is_refused_only_where_it_matters() {
        assert_eq!(entries(b"# caf\xe9\na 1"), ["2|a|1"]);
        assert_eq!(parse(b"a 1\nb caf\xe9").unwrap_err().line, 2);
    }
}
