//! Cuts an expression into tokens, and lets only those of the subset through to the parser.

use sqlparser::dialect::Dialect;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer, Whitespace};

use super::Mistake;

/// Any other word is a name, so that fields such as `group`, `time` and `user` need no quotes.
const KEYWORDS: [(Keyword, &str); 9] = [
    (Keyword::AND, "AND"),
    (Keyword::OR, "OR"),
    (Keyword::NOT, "NOT"),
    (Keyword::IN, "IN"),
    (Keyword::BETWEEN, "BETWEEN"),
    (Keyword::IS, "IS"),
    (Keyword::NULL, "NULL"),
    (Keyword::TRUE, "TRUE"),
    (Keyword::FALSE, "FALSE"),
];

#[derive(Debug)]
pub(super) struct WhereDialect;

impl Dialect for WhereDialect {
    fn is_identifier_start(&self, c: char) -> bool {
        c.is_alphabetic() || c == '_'
    }

    fn is_identifier_part(&self, c: char) -> bool {
        c.is_alphanumeric() || c == '_'
    }

    fn is_delimited_identifier_start(&self, c: char) -> bool {
        c == '"'
    }

    /// Otherwise the parser takes a `NOT` for a name when it finds a mistake after it.
    fn is_reserved_for_identifier(&self, keyword: Keyword) -> bool {
        keyword != Keyword::NoKeyword
    }
}

pub(super) fn is_keyword(word: &str) -> bool {
    KEYWORDS.iter().any(|(_, keyword)| word.eq_ignore_ascii_case(keyword))
}

/// A field's name as an expression has to spell it.
pub(super) fn spell_name(name: &str) -> String {
    let is_plain = name.starts_with(|c| WhereDialect.is_identifier_start(c))
        && name.chars().all(|c| WhereDialect.is_identifier_part(c))
        && !is_keyword(name);
    if is_plain { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}

/// The tokens without white space. In their spans all text is one line, so a column is a place in
/// the whole text, from 1.
pub(super) fn tokenize(text: &str) -> Result<Vec<TokenWithSpan>, Mistake> {
    let after_breaks = text.chars().zip(1..).filter(|(c, _)| *c == '\n').map(|(_, next)| next);
    let line_starts: Vec<u64> = [0].into_iter().chain(after_breaks).collect();
    let on_one_line = |Location { line, column }| {
        let line_start = line_starts.get(line.saturating_sub(1) as usize).unwrap_or(&0);
        Location { line: 1, column: line_start + column }
    };
    let all = Tokenizer::new(&WhereDialect, text).tokenize_with_location().map_err(|error| {
        Mistake::new(place_of(on_one_line(error.location)), lower_first(&error.message))
    })?;
    let mut tokens = Vec::new();
    for mut token in all {
        token.span.start = on_one_line(token.span.start);
        token.span.end = on_one_line(token.span.end);
        if let Some(cause) = objection(&token.token) {
            return Err(Mistake::new(place_of(token.span.start), cause));
        }
        match &mut token.token {
            Token::Whitespace(_) => continue,
            Token::Word(word) if !KEYWORDS.iter().any(|(known, _)| *known == word.keyword) => {
                word.keyword = Keyword::NoKeyword;
            }
            _ => {}
        }
        tokens.push(token);
    }
    Ok(tokens)
}

/// The number of characters before a location of [`tokenize`].
pub(super) fn place_of(location: Location) -> usize {
    location.column.saturating_sub(1) as usize
}

/// A message of the parser, as part of a sentence.
pub(super) fn lower_first(message: &str) -> String {
    let mut characters = message.chars();
    characters.next().into_iter().flat_map(char::to_lowercase).chain(characters).collect()
}

/// Why a token is not in the subset, if it is not.
fn objection(token: &Token) -> Option<String> {
    use Token::*;
    Some(match token {
        Word(_) | Number(_, false) | SingleQuotedString(_) => return None,
        Eq | DoubleEq | Neq | Lt | LtEq | Gt | GtEq | Plus | Minus | Mul | Div => return None,
        LParen | RParen | LBracket | RBracket | Comma => return None,
        Whitespace(self::Whitespace::Space | self::Whitespace::Tab | self::Whitespace::Newline) => {
            return None;
        }
        // As a comment, the end of `x > 1--2` would be lost in silence.
        Whitespace(_) => "comments are not allowed; put a space between two minus signs".into(),
        Ampersand | Overlap => format!("write AND in place of {token}"),
        Pipe | StringConcat => format!("write OR in place of {token}"),
        ExclamationMark | Tilde => format!("write NOT in place of {token}"),
        _ => format!(
            "{} is not allowed here; a name with such a character goes in double quotes",
            token.to_string().escape_debug()
        ),
    })
}
