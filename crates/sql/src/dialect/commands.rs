//! The statements that are not queries.

use datafusion::sql::sqlparser::ast::{Query as Syntax, SetExpr};
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::tokens::{identifier, parser, tokenize};
use crate::error::{Fallible, excerpt, usage};
use crate::query::fold;

/// In lower case, after any database.
pub(crate) type Name = Vec<String>;

pub(crate) enum Command {
    Query(Box<Syntax>),
    Explain { query: Box<Syntax>, analyze: bool },
    CreateView { name: Name, query: Box<Syntax>, replace: bool, if_absent: bool },
    CreateTable(Box<CreateTable>),
    CreateDatabase { name: String, if_absent: bool },
    Insert { table: Name, query: Box<Syntax>, overwrite: bool },
    Load { table: Name, path: String, overwrite: bool },
    Drop { name: Name, if_present: bool },
    Cache { name: Name, query: Option<Box<Syntax>>, lazy: bool },
    Uncache(Name),
    Describe(Name),
    ShowTables,
    Use(String),
    Set(Option<(String, Option<String>)>),
}

#[derive(Default)]
pub(crate) struct CreateTable {
    pub(crate) name: Name,
    pub(crate) is_temporary: bool,
    pub(crate) replace: bool,
    pub(crate) if_absent: bool,
    /// Each as SQL, with its type.
    pub(crate) columns: Vec<String>,
    pub(crate) format: Option<String>,
    pub(crate) location: Option<String>,
    pub(crate) partition_columns: Vec<String>,
    pub(crate) options: Vec<(String, String)>,
    pub(crate) query: Option<Box<Syntax>>,
}

pub(crate) fn parse(sql: &str, values: &[String]) -> Fallible<Command> {
    if let Some(setting) = setting(sql) {
        return Ok(Command::Set(setting));
    }
    let mut words = Words(parser(tokenize(sql, values)?));
    let command = words.command()?;
    let is_ended = words.0.consume_token(&Token::SemiColon);
    while words.0.consume_token(&Token::SemiColon) {}
    match words.0.peek_token() {
        next if next.token == Token::EOF => Ok(command),
        _ if is_ended => Err(usage("there are several statements here: run them one at a time")),
        next => Ok(words.0.expected("end of statement", next)?),
    }
}

/// What follows `SET` is not made of tokens.
fn setting(sql: &str) -> Option<Option<(String, Option<String>)>> {
    let sql = sql.trim().trim_end_matches(';');
    let (first, rest) = sql.split_once(char::is_whitespace).unwrap_or((sql, ""));
    let (key, value) = rest
        .split_once('=')
        .map_or((rest, None), |(key, value)| (key, Some(value.trim().trim_matches('\'').to_owned())));
    first
        .eq_ignore_ascii_case("set")
        .then(|| (!key.trim().is_empty()).then(|| (key.trim().to_owned(), value)))
}

struct Words(Parser<'static>);

impl Words {
    /// Takes the words of `phrase`, if they all come next.
    fn take(&mut self, phrase: &str) -> bool {
        let is_next = phrase.split(' ').enumerate().all(|(n, wanted)| {
            matches!(&self.0.peek_nth_token_ref(n).token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(wanted))
        });
        phrase.split(' ').filter(|_| is_next).for_each(|_| self.0.advance_token());
        is_next
    }

    fn expect(&mut self, phrase: &str) -> Fallible<()> {
        if self.take(phrase) { Ok(()) } else { Ok(self.0.expected(phrase, self.0.peek_token())?) }
    }

    fn word(&mut self) -> Fallible<String> {
        Ok(self.0.parse_identifier()?.value)
    }

    fn name(&mut self) -> Fallible<Name> {
        let mut parts = vec![fold(&self.word()?)];
        while self.0.consume_token(&Token::Period) {
            parts.push(fold(&self.word()?));
        }
        Ok(parts)
    }

    /// It may be in parentheses, as a `?` is.
    fn text(&mut self) -> Fallible<String> {
        match self.0.next_token() {
            next if next.token == Token::LParen => {
                let text = self.0.parse_literal_string()?;
                self.0.expect_token(&Token::RParen)?;
                Ok(text)
            }
            next => match next.token {
                Token::SingleQuotedString(text) | Token::Number(text, _) => Ok(text),
                Token::Word(word) => Ok(word.value),
                _ => Ok(self.0.expected("a string", next)?),
            },
        }
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Fallible<T>) -> Fallible<Vec<T>> {
        self.0.expect_token(&Token::LParen)?;
        let mut items = vec![item(self)?];
        while self.0.consume_token(&Token::Comma) {
            items.push(item(self)?);
        }
        self.0.expect_token(&Token::RParen)?;
        Ok(items)
    }

    fn query(&mut self) -> Fallible<Box<Syntax>> {
        let query = self.0.parse_query()?;
        match &*query.body {
            SetExpr::Select(select) if select.into.is_some() => {
                Err(usage("SELECT INTO is not supported: use CREATE TABLE … AS"))
            }
            SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_) => {
                Err(unsupported(&query.body.to_string()))
            }
            _ => Ok(query),
        }
    }

    fn command(&mut self) -> Fallible<Command> {
        if self.take("EXPLAIN") {
            let analyze = self.take("ANALYZE");
            let _ = self.take("EXTENDED") || self.take("FORMATTED");
            Ok(Command::Explain { analyze, query: self.query()? })
        } else if self.take("CREATE") {
            self.create()
        } else if self.take("DROP TABLE") || self.take("DROP VIEW") {
            Ok(Command::Drop { if_present: self.take("IF EXISTS"), name: self.name()? })
        } else if let Some(overwrite) =
            ["INSERT INTO", "INSERT OVERWRITE"].into_iter().position(|phrase| self.take(phrase))
        {
            self.take("TABLE");
            let table = self.name()?;
            if self.0.peek_token_ref().token == Token::LParen
                && matches!(self.0.peek_nth_token_ref(2).token, Token::Comma | Token::RParen)
            {
                return Err(usage(
                    "INSERT takes no list of columns: give a value for each, in the table's order",
                ));
            }
            Ok(Command::Insert { overwrite: overwrite == 1, table, query: self.query()? })
        } else if self.take("LOAD DATA") {
            self.take("LOCAL");
            let path = self.expect("INPATH").and_then(|()| self.text())?;
            Ok(Command::Load {
                path,
                overwrite: self.take("OVERWRITE"),
                table: self.expect("INTO TABLE").and_then(|()| self.name())?,
            })
        } else if self.take("CACHE") {
            let (lazy, name) = (self.take("LAZY"), self.expect("TABLE").and_then(|()| self.name())?);
            Ok(Command::Cache { lazy, name, query: self.take("AS").then(|| self.query()).transpose()? })
        } else if self.take("UNCACHE TABLE") {
            self.name().map(Command::Uncache)
        } else if self.take("DESCRIBE") || self.take("DESC") {
            self.take("TABLE");
            self.name().map(Command::Describe)
        } else if self.take("SHOW TABLES") || self.take("SHOW VIEWS") {
            Ok(Command::ShowTables)
        } else if self.take("USE") {
            Ok(Command::Use(fold(&self.word()?)))
        } else {
            match self.0.peek_token().token {
                Token::EOF | Token::SemiColon => Err(usage("the statement is empty")),
                Token::Word(word) if !["select", "with", "values", "from"].contains(&&*fold(&word.value)) => {
                    Err(unsupported(&word.value))
                }
                _ => self.query().map(Command::Query),
            }
        }
    }

    fn create(&mut self) -> Fallible<Command> {
        if self.take("DATABASE") || self.take("SCHEMA") {
            return Ok(Command::CreateDatabase {
                if_absent: self.take("IF NOT EXISTS"),
                name: fold(&self.word()?),
            });
        }
        let (replace, is_global) = (self.take("OR REPLACE"), self.take("GLOBAL"));
        let is_temporary = self.take("TEMPORARY") || self.take("TEMP");
        let (is_external, is_view) = (self.take("EXTERNAL"), self.take("VIEW"));
        if !is_view {
            self.expect("TABLE")?;
        }
        let (if_absent, mut name) = (self.take("IF NOT EXISTS"), self.name()?);
        if is_global {
            name.insert(0, crate::catalog::GLOBAL_TEMP.to_owned());
        }
        if is_view && self.take("AS") {
            return Ok(Command::CreateView { name, query: self.query()?, replace, if_absent });
        }
        let mut table = CreateTable {
            name,
            is_temporary: is_temporary || is_view,
            replace,
            if_absent,
            ..CreateTable::default()
        };
        if self.0.peek_token_ref().token == Token::LParen {
            table.columns =
                self.list(|words| Ok(format!("{} {}", identifier(&words.word()?), words.column_type()?)))?;
        }
        while self.clause(&mut table)? {}
        table.query = self.take("AS").then(|| self.query()).transpose()?;
        if (is_external || is_view) && table.location.is_none() {
            return Err(usage("say where the files are, with LOCATION '…'"));
        }
        Ok(Command::CreateTable(Box::new(table)))
    }

    /// Up to the comma or the parenthesis that ends the column.
    fn column_type(&mut self) -> Fallible<String> {
        let (mut text, mut depth) = (String::new(), 0);
        loop {
            depth += match &self.0.peek_token_ref().token {
                Token::Comma | Token::RParen if depth <= 0 => return Ok(text),
                Token::EOF => return Ok(self.0.expected("`)`", self.0.peek_token())?),
                Token::LParen | Token::Lt => 1,
                Token::RParen | Token::Gt => -1,
                Token::ShiftRight => -2,
                _ => 0,
            };
            text += &match self.0.next_token().token {
                Token::SingleQuotedString(comment) => format!("{} ", super::string(&comment)),
                Token::Word(word) if word.quote_style.is_some() => format!("{} ", identifier(&word.value)),
                other => format!("{other} "),
            };
        }
    }

    fn clause(&mut self, table: &mut CreateTable) -> Fallible<bool> {
        if self.take("USING") || self.take("STORED AS") {
            table.format = Some(fold(&self.word()?));
        } else if self.take("LOCATION") {
            table.location = Some(self.text()?);
        } else if self.take("ROW FORMAT DELIMITED FIELDS TERMINATED BY") {
            table.options.push(("sep".to_owned(), self.text()?));
        } else if self.take("PARTITIONED BY") {
            for (name, data_type) in self.list(|words| Ok((words.word()?, words.column_type()?)))? {
                table
                    .columns
                    .extend((!data_type.is_empty()).then(|| format!("{} {data_type}", identifier(&name))));
                table.partition_columns.push(name);
            }
        } else if self.take("OPTIONS") {
            let option = |words: &mut Self| {
                let (key, _) = (words.text()?, words.0.consume_token(&Token::Eq));
                Ok((fold(&key), words.text()?))
            };
            for (key, value) in self.list(option)? {
                match &*key {
                    "path" => table.location = Some(value),
                    // DataFusion's names.
                    "format.has_header" => table.options.push(("header".to_owned(), value)),
                    _ => table.options.push((key.trim_start_matches("format.").to_owned(), value)),
                }
            }
        } else {
            return Ok(false);
        }
        Ok(true)
    }
}

fn unsupported(start: &str) -> crate::error::Failure {
    usage(format!(
        "{} starts no statement that is supported. Those are queries, EXPLAIN, CREATE, DROP, INSERT, LOAD DATA, CACHE, \
         UNCACHE, DESCRIBE, SHOW TABLES, USE and SET",
        excerpt(start)
    ))
}
