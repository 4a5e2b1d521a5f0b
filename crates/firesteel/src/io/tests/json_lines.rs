use std::collections::BTreeMap;

use super::*;
use crate::io::input::Options;
use crate::io::json_lines;

fn read(bytes: &[u8], cut: u64) -> Result<Vec<u32>> {
    let mut values = Vec::new();
    for part in split(&file("a", bytes), &[cut]) {
        let records = json_lines::open::<BTreeMap<String, u32>>(&Options::default(), part, ())?;
        values.extend(records.collect()?.into_iter().flat_map(BTreeMap::into_values));
    }
    Ok(values)
}

#[test]
fn files_as_people_save_them_give_the_same_records() {
    let text = "\u{feff}{\"é\":1}\r\n\r\n  \n\u{feff} {\"a\": 2} \r{\"a\":3}";
    for bytes in [text.into(), utf16(text, u16::to_le_bytes), compressed(Compression::Zstd, text)] {
        for cut in 0..bytes.len() as u64 {
            assert_eq!(read(&bytes, cut).unwrap(), [1, 2, 3]);
        }
    }
}

#[test]
fn a_malformed_record_is_named_by_its_line_in_any_split() {
    for (text, phrases) in [
        (
            "{\"a\":1}\r\n\n{\"a\":2}\n{\"a\":\"x\"}\n",
            &["line 4, column 8", "expected u32", "with_malformed_skipped"][..],
        ),
        ("{\"a\":1}\n{\"a\":2}{\"a\":3}\n", &["line 2", "one whole record"]),
        ("{\n  \"a\": 1\n}\n", &["line 1", "one whole record"]),
        ("[{\"a\":1},{\"a\":2}]", &["line 1", "one whole record"]),
    ] {
        for cut in 0..text.len() as u64 {
            assert_fails(read(text.as_bytes(), cut), phrases);
        }
    }
}
