use super::*;
use crate::Text;
use crate::io::input::Options;
use crate::io::lines::Lines;

const COMPRESSIONS: [Compression; 3] = [Compression::Gzip, Compression::Zstd, Compression::Bzip2];

fn read_with(parts: &[Part], options: &Options, adjust: impl Fn(&mut Lines)) -> Result<Vec<Text>> {
    let mut all = Vec::new();
    for part in parts {
        let mut lines = Lines::open(part, options)?;
        adjust(&mut lines);
        while let Some(batch) = lines.next_batch()? {
            all.extend(batch);
        }
    }
    Ok(all)
}

fn options(encoding: &str) -> Options {
    let mut options = Options::default();
    options.encoding = (!encoding.is_empty()).then(|| encoding.to_owned());
    options
}

fn read(bytes: impl AsRef<[u8]>, encoding: &str) -> Result<Vec<Text>> {
    read_with(&[file("a", bytes)], &options(encoding), |_| ())
}

fn assert_splits_anywhere(bytes: &[u8], encoding: &str, expected: &[&str]) {
    let (file, options) = (file("a", bytes), options(encoding));
    for cuts in every_pair_of_cuts(&file) {
        for chunk_bytes in [1, 2, 3, 7, 1000] {
            let lines = read_with(&split(&file, &cuts), &options, |lines| lines.chunk_bytes = chunk_bytes);
            assert_eq!(lines.unwrap(), expected, "{bytes:?} cut at {cuts:?}, buffer {chunk_bytes}");
        }
    }
}

const CASES: [(&str, &[&str]); 6] = [
    ("a\rb\r\nc\n\nd", &["a", "b", "c", "", "d"]),
    ("\r\r\n\r\n\n\r\r", &["", "", "", "", "", ""]),
    // In UTF-16 these hold the bytes of LF and CR, also next to a zero byte.
    ("上\u{a0d}一\u{a00}😀\r\n\u{feff}x\n", &["上\u{a0d}一\u{a00}😀", "\u{feff}x"]),
    ("", &[]),
    ("no end", &["no end"]),
    ("\n", &[""]),
];

#[test]
fn every_line_is_in_one_split_at_every_pair_of_cuts_and_every_buffer_size() {
    for (text, expected) in CASES {
        assert_splits_anywhere(text.as_bytes(), "", expected);
        assert_splits_anywhere(format!("\u{feff}{text}").as_bytes(), "", expected);
    }
    let long = "a line that is longer than a short text, or a buffer";
    assert_splits_anywhere(format!("x\r\n{long}\r\ny\r").as_bytes(), "", &["x", long, "y"]);
}

#[test]
fn so_it_is_in_utf16_and_utf32() {
    for (text, expected) in CASES {
        let marked = format!("\u{feff}{text}");
        assert_splits_anywhere(&utf16(&marked, u16::to_le_bytes), "", expected);
        assert_splits_anywhere(&utf16(&marked, u16::to_be_bytes), "gbk", expected);
        assert_splits_anywhere(&utf16(text, u16::to_le_bytes), "UTF_16LE", expected);
        for bytes in [u32::to_le_bytes, u32::to_be_bytes] {
            assert_splits_anywhere(
                &marked.chars().flat_map(|c| bytes(c.into())).collect::<Vec<_>>(),
                "",
                expected,
            );
        }
    }
}

#[test]
fn so_it_is_in_legacy_encodings() {
    assert_splits_anywhere(b"\xd6\xa7\xb8\xb6\r\n\x81\x30\x81\x30\n", "cp936", &["支付", "\u{80}"]);
    assert_splits_anywhere(b"caf\xe9\r\x80", "latin-1", &["café", "€"]);
    assert_splits_anywhere(b"\x95\x5c\n\x83\x5c", "shift-jis", &["表", "ソ"]);
}

#[test]
fn invalid_bytes_are_an_error_with_their_offset_or_else_replaced() {
    let cases: [(&[u8], _, _, _); 5] = [
        (b"ok\ncaf\xe9\n", "", "byte 6 is not UTF-8", "caf\u{fffd}"),
        (b"ok\n\xd6\xa7\xd6\n", "gbk", "byte 5 is not GBK", "支\u{fffd}"),
        (b"\xff\xfe\n\0\x00\xd8a\0", "", "byte 4 is not UTF-16LE", "\u{fffd}a"),
        (b"\xff\xfe\n\0a\0b", "", "byte 6 is not UTF-16LE", "a\u{fffd}"),
        (b"\0\0\0\n\0\x11\0\0", "utf-32be", "byte 4 is not UTF-32BE", "\u{fffd}"),
    ];
    for (bytes, encoding, error, replaced) in cases {
        let mut options = options(encoding);
        for cut in 0..bytes.len() as u64 {
            let parts = split(&file("a", bytes), &[cut]);
            options.lossy = false;
            assert_fails(
                read_with(&parts, &options, |_| ()),
                &[error, "with_encoding", "firesteel.input.encoding"],
            );
            options.lossy = true;
            assert_eq!(read_with(&parts, &options, |_| ()).unwrap()[1], replaced);
        }
    }
}

#[test]
fn wide_text_without_a_mark_is_never_guessed() {
    let (little, big) = (utf16("ab\ncd\n", u16::to_le_bytes), utf16("ab\ncd\n", u16::to_be_bytes));
    for bytes in [&little[..], &big, b"a\0\0\0\n\0\0\0"] {
        assert_fails(read(bytes, ""), &["NUL", "UTF-16", "with_encoding"]);
        assert_fails(read(bytes, "latin1"), &["NUL"]);
    }
    assert_fails(read(&little, "utf-16be"), &["line ends", "UTF-16BE"]);
    assert_fails(read("ab\ncd\n", "utf-16le"), &["line ends"]);
    assert_fails(read(&little, "utf-16"), &["utf-16le"]);
    assert_eq!(read(b"one NUL\0 in a line of caf\xe9\n", "latin1").unwrap(), ["one NUL\0 in a line of café"]);
    assert_eq!(read("a\0b\n", "utf-8").unwrap(), ["a\0b"]);
    assert_eq!(read("a\n\0\0\0\0\0\0\0\0\0", "").unwrap().len(), 2);
}

#[test]
fn other_formats_and_encodings_are_named() {
    assert_fails(read(b"PK\x03\x04", "latin1"), &["zip"]);
    assert_fails(read(compressed(Compression::Gzip, compressed(Compression::Zstd, "a")), ""), &["twice"]);
    for name in ["klingon", "iso-2022-jp", "iso-2022-kr"] {
        assert_fails(read("a", name), &[name, "iconv"]);
    }
}

#[test]
fn every_member_is_read_once_whatever_the_name_and_the_cuts() {
    for compression in COMPRESSIONS {
        let members = ["a\nb", "", "c\r", "\nd\n"].map(|text| compressed(compression, text)).concat();
        for name in ["a.txt", "a.gz", "a.bz2"] {
            let parts = split(&file(name, &members), &[1, 20]);
            assert_eq!(read_with(&parts, &options(""), |_| ()).unwrap(), ["a", "bc", "d"]);
        }
        assert_eq!(read(compressed(compression, utf16("\u{feff}é\n", u16::to_be_bytes)), "").unwrap(), ["é"]);
        assert_fails(read(compressed(compression, b"a\xff"), ""), &["byte 1 (after decompression)"]);
    }
    assert_eq!(read_with(&[file("a.bz2", "BZh9 is plain text")], &options(""), |_| ()).unwrap().len(), 1);
}

#[test]
fn compressed_data_that_is_cut_anywhere_is_an_error() {
    for compression in COMPRESSIONS {
        let member = compressed(compression, "one\ntwo\n");
        let (both, name) = (member.repeat(2), format!("a{}", compression.extension()));
        for len in (1..both.len()).filter(|&len| len != member.len()) {
            assert_fails(read_with(&[file(&name, &both[..len])], &options(""), |_| ()), &["cut short"]);
        }
    }
}

#[test]
fn the_limit_on_a_line_holds_after_decompression() {
    let bomb = file("a.zst", compressed(Compression::Zstd, [b"a\n", &vec![b'x'; 2 << 20][..]].concat()));
    let result = read_with(&[bomb], &options(""), |lines| lines.max_line_bytes = 1 << 20);
    assert_fails(result, &["byte 2 (after decompression)", "limit of 1 MiB"]);
}
