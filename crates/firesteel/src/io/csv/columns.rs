//! From rows to records: matching a file's columns with a type's fields.

use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;

use csv::{DeserializeErrorKind as Kind, StringRecord};
use serde::de::{self, Deserialize, DeserializeOwned, Deserializer, SeqAccess, Visitor};

use super::rows::Row;
use crate::io::format::excerpt;
use crate::io::input::Options;
use crate::io::lines::BYTE_ORDER_MARK;
use crate::io::shape::{self, Shape};
use crate::{Error, Result};

const USUAL_SEPARATORS: [char; 4] = [',', ';', '\t', '|'];

pub(super) struct Columns {
    /// As the file has it.
    header: Option<StringRecord>,
    /// The header up to its last name. Rows may lack what a spreadsheet adds after that.
    named: usize,
    /// The header in the type's own spelling, if it takes fields by name.
    keys: Option<StringRecord>,
    /// What may be wrong with the file as a whole.
    advice: String,
}

/// Why a row is not a record.
pub(super) enum Misfit {
    Row(String),
    /// No row of this file could be one.
    File(Error),
}

/// The shape of `T`, seen through any wrappers.
pub(super) fn shape_of<T: DeserializeOwned>() -> Option<Shape> {
    let inside = |depth| shape::at::<T>(&[0; 8][..depth]).map(|(shape, _)| shape);
    (0..8).map(inside).find(|shape| !matches!(shape, Some(Shape::Newtype))).flatten()
}

impl Columns {
    /// `first` is the file's first row. `stated` is whether the separator is more than a default.
    pub(super) fn new<T: DeserializeOwned>(
        first: &Row,
        separator: u8,
        stated: bool,
        options: &Options,
    ) -> Result<Self> {
        let separator = char::from(separator);
        let text = first.fields.iter().collect::<Vec<_>>().join(separator.encode_utf8(&mut [0; 4]));
        let others = USUAL_SEPARATORS.into_iter().filter(|&other| other != separator && text.contains(other));
        let other = others.max_by_key(|&other| text.matches(other).count());
        let advice = match other {
            _ if text.starts_with("{\"") => "This looks like JSON: read it with `json_lines_file`".to_owned(),
            Some(other) => format!(
                "The separator seems to be {other:?} and not {separator:?}: name it with \
                 `Input::with_separator({other:?})`"
            ),
            None => format!(
                "Line {} is taken as the header, {}, with the separator {separator:?}. Remove any lines above the \
                 header, or see `Input::with_header` and `Input::with_separator`",
                first.line,
                excerpt(&text)
            ),
        };
        let refuse = |what: &str| Err(Error::usage(format!("line {} {what}. {advice}", first.line)));
        if other.is_some() && first.fields.len() == 1 && !stated {
            return refuse("has one column");
        }
        let mut columns = Self { header: None, named: 0, keys: None, advice: advice.clone() };
        if options.header == Some(false) {
            return Ok(columns);
        }
        if first.stray_quote {
            return refuse("has text after a closing quote");
        }

        let names: Vec<&str> = first.fields.iter().map(str::trim).collect();
        let names = &names[..names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1)];
        let keys: Vec<&str> = match shape_of::<T>() {
            Some(Shape::Struct(fields)) => {
                let keys: Vec<_> = names.iter().map(|name| field_for(name, names, fields)).collect();
                if !keys.iter().any(|key| fields.contains(key)) {
                    return refuse(&format!(
                        "names no field of `{}` ({})",
                        type_name::<T>(),
                        fields.join(", ")
                    ));
                }
                if let Some(n) = (0..keys.len()).find(|&n| {
                    // It was left as it is only because another column has the field's exact name.
                    !fields.contains(&keys[n]) && fields.contains(&field_for(names[n], &[], fields))
                }) {
                    return Err(Error::usage(format!(
                        "line {} has the column `{}` and another for the same field: rename one",
                        first.line, names[n]
                    )));
                }
                keys
            }
            Some(Shape::Map) => {
                if let Some(n) = (0..names.len()).find(|&n| names[..n].contains(&names[n])) {
                    return refuse(&format!("names the column `{}` twice", names[n]));
                }
                names.to_vec()
            }
            _ if options.header.is_none() && columns.record::<T>(first).is_ok() => {
                return Err(Error::usage(format!(
                    "line {}, {}, could be a header or a record: say which with `Input::with_header`",
                    first.line,
                    excerpt(&text)
                )));
            }
            _ => Vec::new(),
        };
        columns.keys = (!keys.is_empty()).then(|| keys.into());
        (columns.header, columns.named) = (Some(first.fields.clone()), names.len());
        Ok(columns)
    }

    pub(super) fn record<T: DeserializeOwned>(&self, row: &Row) -> Result<T, Misfit> {
        if let Some(flaw) = flaw(row, self.header.as_ref(), self.named) {
            return Err(Misfit::Row(flaw));
        }
        let mut tidied: Option<StringRecord> = None;
        loop {
            let fields = tidied.as_ref().unwrap_or(&row.fields);
            let error = match &self.keys {
                Some(keys) => fields.deserialize(Some(keys)),
                None => fields.deserialize(None).map(|Whole(record)| record),
            };
            let error = match error.map_err(csv::Error::into_kind) {
                Ok(record) => return Ok(record),
                Err(csv::ErrorKind::Deserialize { err, .. }) => err,
                Err(other) => return Err(Misfit::Row(format!("{other:?}"))),
            };
            let column = error.field().map(|n| n as usize).filter(|&n| n < fields.len());
            match (error.kind(), column) {
                (kind @ (Kind::ParseInt(_) | Kind::ParseFloat(_) | Kind::ParseBool(_)), Some(n)) => {
                    let tidy = tidy(&fields[n]);
                    if tidy == fields[n] {
                        let name = self.header.as_ref().and_then(|header| header.get(n));
                        let name = name.map_or_else(|| (n + 1).to_string(), excerpt);
                        let hint = match tidy.replace(',', "").parse::<f64>() {
                            Ok(_) if tidy.contains(',') => {
                                ". For a decimal comma or grouped digits, read the column as a `String` and convert it"
                            }
                            _ => "",
                        };
                        return Err(Misfit::Row(format!(
                            "column {name} has {}: {kind}{hint}",
                            excerpt(&row.fields[n])
                        )));
                    }
                    tidied = Some(
                        fields
                            .iter()
                            .enumerate()
                            .map(|(m, field)| if m == n { &tidy } else { field })
                            .collect(),
                    );
                }
                (Kind::Message(message), _) if self.keys.is_some() && is_about_header(message) => {
                    let message = format!(
                        "the header does not fit `{}`: {message}. `#[serde(rename = \"..\")]` gives a field another column, and an `Option` needs none. {}",
                        type_name::<T>(),
                        self.advice
                    );
                    return Err(Misfit::File(Error::usage(message)));
                }
                (kind, _) => return Err(Misfit::Row(kind.to_string())),
            }
        }
    }
}

/// What is wrong with a row whatever its fields mean. `named` is the length of the header up to its last name.
#[inline]
pub(super) fn flaw(row: &Row, header: Option<&StringRecord>, named: usize) -> Option<String> {
    if row.stray_quote {
        return Some("text follows a closing quote; a quote inside a field is written twice".into());
    }
    let (header, fields) = (header?, &row.fields);
    if fields.len() < named || fields.iter().skip(header.len()).any(|extra| !extra.trim().is_empty()) {
        return Some(format!("it has {} fields, and the header {named}", fields.len()));
    }
    let same = |(field, name): (&str, &str)| field.trim_start_matches(BYTE_ORDER_MARK) == name;
    (named > 1 && fields.iter().zip(header).all(same)).then(|| "it repeats the header".into())
}

/// A number or a boolean as Rust reads it: spreadsheets write `TRUE`, and pandas `31.0`. `31.000` stays, since
/// its point may group thousands.
fn tidy(field: &str) -> String {
    let field = field.trim();
    let whole = field.strip_suffix(".0").or_else(|| field.strip_suffix(".00"));
    whole.filter(|whole| whole.parse::<i128>().is_ok()).unwrap_or(field).to_ascii_lowercase()
}

/// serde reports these only in words.
fn is_about_header(message: &str) -> bool {
    ["missing field", "duplicate field", "unknown field"].iter().any(|start| message.starts_with(start))
}

/// The one field that a column means, letter case, spaces, hyphens and underscores aside. Otherwise its own name.
fn field_for<'a>(name: &'a str, names: &[&str], fields: &[&'a str]) -> &'a str {
    let bare =
        |name: &str| name.to_lowercase().replace(|c: char| c.is_whitespace() || c == '_' || c == '-', "");
    let mut alike = fields.iter().filter(|field| bare(field) == bare(name) && !names.contains(field));
    alike.next().filter(|_| !fields.contains(&name)).copied().unwrap_or(name)
}

/// A record that is read by position, and leaves no field unread.
struct Whole<T>(T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Whole<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(WholeVisitor(PhantomData))
    }
}

struct WholeVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for WholeVisitor<T> {
    type Value = Whole<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a row")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Whole<T>, A::Error> {
        let record = fields.next_element()?.ok_or_else(|| de::Error::invalid_length(0, &self))?;
        while let Some(extra) = fields.next_element::<&str>()? {
            if !extra.trim().is_empty() {
                return Err(de::Error::custom(format!("it has more fields than `{}`", type_name::<T>())));
            }
        }
        Ok(Whole(record))
    }
}
