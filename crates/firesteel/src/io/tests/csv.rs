use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::*;
use crate::Data;
use crate::io::csv::reader;
use crate::io::csv::rows::Start;
use crate::io::input::Options;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Item {
    name: String,
    unit_price: Option<f64>,
    sold: bool,
}

fn read_parts<T: Data>(parts: Vec<Part>, options: &Options) -> Result<Vec<T>> {
    let (mut records, mut start) = (Vec::new(), Start::default());
    for part in parts {
        let survey = reader::survey(options, &part)?;
        records.extend(reader::open::<T>(options, part, start)?.collect()?);
        start = survey.after(start);
    }
    Ok(records)
}

fn read<T: Data>(bytes: impl AsRef<[u8]>) -> Result<Vec<T>> {
    read_parts(vec![file("a", bytes)], &Options::default())
}

fn with_header(header: bool) -> Options {
    let mut options = Options::default();
    options.header = Some(header);
    options
}

#[test]
fn every_row_is_in_one_split_at_every_pair_of_cuts() {
    // Quoted text that looks like rows, a quote that opens nothing, and a line that starts with a closing quote.
    let text = "\u{feff}sep=;\n\n\"a\n\";b\r\n1;\"x\r\n2;y\n\"\n5\";\"\"\"\r\"\"\"\n;\n\"\n\n\";z";
    let expected = [["1", "x\r\n2;y\n"], ["5\"", "\"\r\""], ["\n\n", "z"]];
    let plain = file("a", text);
    for cuts in every_pair_of_cuts(&plain) {
        assert_eq!(
            read_parts::<Vec<String>>(split(&plain, &cuts), &with_header(true)).unwrap(),
            expected,
            "{cuts:?}"
        );
    }
    for bytes in [utf16(text, u16::to_le_bytes), compressed(Compression::Gzip, text)] {
        for cut in 0..bytes.len() as u64 {
            let parts = split(&file("a", &bytes), &[cut]);
            assert_eq!(read_parts::<Vec<String>>(parts, &with_header(true)).unwrap(), expected, "{cut}");
        }
    }
}

#[test]
fn any_text_gives_the_same_rows_or_the_same_error_however_it_is_split() {
    let mut random = fastrand::Rng::with_seed(4);
    for _ in 0..3000 {
        let text: String =
            (0..14).filter_map(|_| random.choice(['a', 'a', ' ', ',', '"', '"', '\n', '\n', '\r'])).collect();
        let (whole, options) = (file("a", &text), with_header(random.bool()));
        let mut cuts = [(); 3].map(|()| random.u64(..14));
        cuts.sort();
        let answer = |parts| format!("{:?}", read_parts::<Vec<String>>(parts, &options));
        assert_eq!(answer(split(&whole, &cuts)), answer(vec![whole]), "{text:?} cut at {cuts:?}");
    }
}

#[test]
fn files_as_people_save_them_give_the_same_records() {
    let expected = [
        Item { name: "figs, dried".into(), unit_price: Some(2.5), sold: true },
        Item { name: "tea".into(), unit_price: None, sold: false },
    ];
    for text in [
        "name,unit_price,sold\n\"figs, dried\",2.5,true\ntea,,false\n",
        "\u{feff}NAME,Unit Price,Sold\r\n\"figs, dried\",2.5,TRUE\r\ntea,,False",
        "name, unit-price, sold\r \"figs, dried\" , 2.5, true\r tea , , false\r",
        "name,unitPrice,sold\n\"figs, dried\", 2.5 ,true \ntea, ,false\n",
        "\n,,\nname,unit_price,sold,,\n\n\"figs, dried\",2.5,true,,\n , ,\ntea,,false\n,,,,\n",
        "sep=;\nsold;note;name;unit_price\ntrue;x;figs, dried;2.5;\nfalse;;tea;;\n",
        "\"name\",\"unit_price\",\"sold\"\n\"figs, dried\",\"2.5\",\"true\"\n\"tea\",\"\",\"false\"\n",
    ] {
        assert_eq!(read::<Item>(text).unwrap(), expected, "{text:?}");
    }
    assert_eq!(read::<BTreeMap<String, String>>("a,b\n x,y\n").unwrap()[0]["a"], " x");
    assert_eq!(read::<(String, u8)>("a,b\nx,1.0\n").unwrap(), [("x".to_owned(), 1)]);
    assert_eq!(read::<Item>("name,unit_price,sold\n").unwrap(), []);
}

#[test]
fn what_is_wrong_with_a_file_is_named() {
    for (text, phrases) in [
        ("name;unit_price;sold\ntea;2,5;true\n", &["line 1", "with_separator(';')"][..]),
        ("name\tunit_price\tsold\n", &["with_separator('\\t')"]),
        ("\"name\";\"unit_price\";\"sold\"\n", &["with_separator(';')"]),
        ("Prices in May,,\nname,unit_price,sold\n", &["names no field", "Prices in May", "above the header"]),
        ("tea,2.5,true\n", &["with_header"]),
        ("name,unit_price\ntea,1\n", &["missing field `sold`", "rename"]),
        ("name,sold,sold\ntea,true,false\n", &["duplicate field `sold`"]),
        (
            "name,unit_price,sold\n\"a\nb\",1,true\ntea,\"2,5\",true\n",
            &["line 4", "`unit_price` has `2,5`", "decimal comma"],
        ),
        ("name,unit_price,Unit Price,sold\n", &["`Unit Price` and another"]),
        ("{\"name\":\"tea\",\"sold\":true}\n", &["json_lines_file"]),
        ("name,sold,unit_price\ntea,true\n", &["line 2", "2 fields"]),
        ("name,sold,unit_price\ntea,true,2,5\n", &["line 2", "4 fields"]),
        ("name,sold\ntea,true\n\u{feff}name,sold\n", &["line 3", "repeats the header"]),
        ("name,sold\n\"5\" nail\",true\n", &["line 2", "closing quote"]),
        ("name,sold\n\"tea,true\nfig,true\n", &["line 2", "never closes"]),
    ] {
        for cut in 0..text.len() as u64 {
            assert_fails(read_parts::<Item>(split(&file("a", text), &[cut]), &Options::default()), phrases);
        }
    }
    assert_fails(read::<(String, u32)>("a,b\nx,1.000\n"), &["line 2", "`1.000`"]);
    assert_fails(read::<(String, u8)>("x,1\ny,2\n"), &["header or a record", "with_header"]);
    assert_fails(read_parts::<(u8, u8)>(vec![file("a", "1,2,3\n")], &with_header(false)), &["more fields"]);
    assert_fails(
        read_parts::<Vec<String>>(vec![file("a", "1;2\n")], &with_header(false)),
        &["with_separator"],
    );
}
