//! Words and strings as Spark writes them.

use datafusion::sql::sqlparser::dialect::{Dialect, SparkSqlDialect};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use crate::error::{Fallible, usage};

pub(crate) const MAX_NESTING: usize = 1000;
const MAX_STATEMENT_BYTES: usize = 16 << 20;
/// A chain of operators is a tree as deep as it is long, which nothing but its length bounds.
const MAX_OPERATORS: usize = 5000;

/// Only for cutting text into tokens, where sqlparser's dialect for Spark knows neither backslashes nor other alphabets.
#[derive(Debug)]
struct Lexicon;

impl Dialect for Lexicon {
    fn is_identifier_start(&self, c: char) -> bool {
        c.is_alphabetic() || c == '_'
    }

    fn is_identifier_part(&self, c: char) -> bool {
        c.is_alphanumeric() || c == '_'
    }

    fn is_delimited_identifier_start(&self, c: char) -> bool {
        c == '`'
    }

    fn supports_string_literal_backslash_escape(&self) -> bool {
        true
    }

    fn supports_nested_comments(&self) -> bool {
        true
    }
}

/// Each `?` is replaced by one of `values`, which are SQL.
pub(super) fn tokenize(sql: &str, values: &[String]) -> Fallible<Vec<TokenWithSpan>> {
    if sql.len() > MAX_STATEMENT_BYTES {
        return Err(usage(format!(
            "a statement may have up to {} MiB: put the data in a file",
            MAX_STATEMENT_BYTES >> 20
        )));
    }
    let written = Tokenizer::new(&Lexicon, sql.trim_start_matches('\u{feff}'))
        .with_unescape(false)
        .tokenize_with_location();
    let (mut tokens, mut places) = (Vec::<TokenWithSpan>::new(), 0);
    for TokenWithSpan { token, span } in written.map_err(ParserError::from)? {
        let token = match token {
            Token::Whitespace(_) => continue,
            Token::Placeholder(mark) if mark == "?" => {
                tokens.extend(
                    values
                        .get(places)
                        .map(|value| tokenize(&format!("({value}\n)"), &[]))
                        .transpose()?
                        .into_iter()
                        .flatten(),
                );
                places += 1;
                continue;
            }
            Token::Word(suffix)
                if tokens.last_mut().is_some_and(|last| {
                    last.span.end == span.start && take_suffix(&mut last.token, &suffix.value)
                }) =>
            {
                continue;
            }
            Token::SingleQuotedString(text) => Token::SingleQuotedString(unescaped(&text, '\'')),
            Token::DoubleQuotedString(text) => Token::SingleQuotedString(unescaped(&text, '"')),
            Token::Word(mut word) if word.quote_style.is_some() => {
                word.value = word.value.replace("``", "`");
                Token::Word(word)
            }
            other => other,
        };
        tokens.push(TokenWithSpan { token, span });
    }
    // Strings that follow each other are one, except where they are the key and the value of an option.
    if !tokens
        .iter()
        .any(|token| matches!(&token.token, Token::Word(word) if word.keyword == Keyword::OPTIONS))
    {
        tokens.dedup_by(|next, first| match (&mut first.token, &next.token) {
            (Token::SingleQuotedString(first), Token::SingleQuotedString(next)) => {
                first.push_str(next);
                true
            }
            _ => false,
        });
    }
    if places != values.len() {
        return Err(usage(format!("the statement has {places} `?`, for {} values", values.len())));
    }
    if tokens.windows(2).filter(|pair| is_operator(&pair[0].token, &pair[1].token)).count() > MAX_OPERATORS {
        return Err(usage(format!(
            "a statement may have up to {MAX_OPERATORS} operators, joins and unions: use IN, or join a table"
        )));
    }
    Ok(tokens)
}

/// `1.5D` is a double, which is what an exponent makes it too.
fn take_suffix(token: &mut Token, suffix: &str) -> bool {
    let Token::Number(number, _) = token else { return false };
    match &*suffix.to_ascii_lowercase() {
        "d" | "f" if !number.contains(['e', 'E']) => number.push_str("e0"),
        "bd" if !number.contains('.') => number.push('.'),
        "d" | "f" | "bd" | "l" | "s" | "y" => {}
        _ => return false,
    }
    true
}

fn is_operator(before: &Token, token: &Token) -> bool {
    use Keyword::{AND, BETWEEN, DIV, EXCEPT, IN, INTERSECT, IS, JOIN, LIKE, OR, UNION};
    match token {
        Token::Word(word) => matches!(
            word.keyword,
            AND | OR | UNION | INTERSECT | EXCEPT | JOIN | IS | IN | LIKE | BETWEEN | DIV
        ),
        Token::Number(..)
        | Token::SingleQuotedString(_)
        | Token::Comma
        | Token::LParen
        | Token::RParen
        | Token::Period => false,
        // A sign is no link of a chain.
        _ => !matches!(before, Token::Comma | Token::LParen),
    }
}

pub(super) fn parser(tokens: Vec<TokenWithSpan>) -> Parser<'static> {
    Parser::new(&SparkSqlDialect {}).with_recursion_limit(MAX_NESTING).with_tokens_with_locations(tokens)
}

fn unescaped(text: &str, quote: char) -> String {
    let (mut plain, mut chars) = (String::with_capacity(text.len()), text.chars());
    while let Some(c) = chars.next() {
        if c != '\\' {
            plain.push(c);
            // Within a string, its quote is doubled.
            if c == quote {
                chars.next();
            }
            continue;
        }
        let rest = chars.as_str();
        let coded = |skipped: usize, digits: usize, radix: u32| {
            let code = rest
                .get(skipped..skipped + digits)
                .filter(|code| code.chars().all(|digit| digit.is_digit(radix)))?;
            Some((char::from_u32(u32::from_str_radix(code, radix).ok()?)?, skipped + digits))
        };
        let code = match rest.chars().next() {
            Some('u') => coded(1, 4, 16),
            Some('U') => coded(1, 8, 16),
            Some('0' | '1') => coded(0, 3, 8),
            _ => None,
        };
        if let Some((c, length)) = code {
            plain.push(c);
            chars = rest[length..].chars();
            continue;
        }
        match chars.next() {
            Some('0') => plain.push('\0'),
            Some('b') => plain.push('\u{8}'),
            Some('n') => plain.push('\n'),
            Some('r') => plain.push('\r'),
            Some('t') => plain.push('\t'),
            Some('Z') => plain.push('\u{1a}'),
            // These stay escaped, for LIKE.
            Some(wildcard @ ('%' | '_')) => plain.extend(['\\', wildcard]),
            other => plain.extend(other),
        }
    }
    plain
}

/// SQL for exactly this text.
pub(crate) fn string(text: &str) -> String {
    format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\'"))
}

/// SQL for exactly this name.
pub(crate) fn identifier(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

/// Splits at the dots that are outside backticks. Each part says whether it had any.
pub(crate) fn name_parts(name: &str) -> Vec<(String, bool)> {
    let (mut parts, mut part, mut is_quoted) = (Vec::new(), (String::new(), false), false);
    let mut chars = name.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '`' if is_quoted && chars.next_if_eq(&'`').is_some() => part.0.push('`'),
            '`' => (is_quoted, part.1) = (!is_quoted, true),
            '.' if !is_quoted => parts.push(std::mem::take(&mut part)),
            other => part.0.push(other),
        }
    }
    parts.push(part);
    parts
}
