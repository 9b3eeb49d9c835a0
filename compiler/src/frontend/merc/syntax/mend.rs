//! Makes half-written code parse, for an editor's sake. At each syntax error it tries the likely
//! repairs, and the parser judges them. Tokens keep their positions, and added ones take no room.

use super::token::{Lexeme, Token};
use super::{Exports, Tokens, actions, errors, run_parser, tagger};
use crate::diagnostics::{SourceFile, Span};
use crate::frontend::CURSOR;
use bumpalo_herd::Herd;
use std::ops::Range;

/// A repair that takes the parser this many tokens further is taken without trying others.
const CONVINCING: usize = 8;
/// Each trial parses the file again, so this bounds the tokens of all trials together.
const MOST_WORK: usize = 10_000_000;
const MOST_TRIALS: usize = 1000;

impl Tokens {
    pub fn mended(self, file: &SourceFile, imports: &[&Exports]) -> Tokens {
        let mut lexemes = self.lexemes;
        lexemes.retain(|lexeme| lexeme.token != Token::Invalid);
        let trials_left = (MOST_WORK / lexemes.len().max(1)).clamp(20, MOST_TRIALS);
        let mut mender = Mender { file, imports, trials_left };
        mender.end_statement_at_cursor(&mut lexemes);
        let mut lexemes = mender.close_braces(lexemes);
        let mut unparsed = mender.unparsed(&lexemes);
        while unparsed > 0 {
            let fault = lexemes.len() - unparsed;
            match mender.repair(&lexemes, fault) {
                Some(better) => (lexemes, unparsed) = better,
                None => {
                    lexemes = cut_short(lexemes, fault);
                    break;
                }
            }
        }
        Tokens { lexemes, diagnostics: Vec::new() }
    }
}

struct Mender<'m> {
    file: &'m SourceFile,
    imports: &'m [&'m Exports],
    trials_left: usize,
}

enum Repair {
    Insert(usize, Vec<Token>),
    /// Spares any brace whose partner is outside the range.
    Remove(Range<usize>),
    RemoveOne(usize),
}

fn is_cursor(lexeme: &Lexeme) -> bool {
    matches!(lexeme.token, Token::Name(name) if name.ends_with(CURSOR))
}

fn after(before: &[Lexeme], token: Token) -> Lexeme {
    let end = before.last().map_or(0, |last| last.span.end);
    Lexeme { token, span: Span::new(end, end) }
}

impl Mender<'_> {
    /// How many tokens remain at the first syntax error, the end of the file included; 0 if there is none.
    fn unparsed(&mut self, lexemes: &[Lexeme]) -> usize {
        self.trials_left = self.trials_left.saturating_sub(1);
        let (arena, mut refusals) = (Herd::new(), Vec::new());
        let position = match tagger::tag(lexemes.to_vec(), self.imports, &[], &mut refusals).0 {
            None => refusals.last().and_then(|refusal| refusal.span()).map(|span| span.start),
            Some(tokens) => {
                let actions = actions::Actions::new(&arena, self.file);
                let fatal = run_parser(&tokens, &actions, 1).err();
                actions.failures.take().iter().chain(&fatal).map(errors::position).min()
            }
        };
        position.map_or(0, |at| {
            (lexemes.len() - lexemes.partition_point(|it| it.span.start < at)).max(1)
        })
    }

    /// Where the line of `lexeme` starts, and how far it is indented.
    fn line(&self, lexeme: &Lexeme) -> (u32, usize) {
        let start = self.file.line_around(lexeme.span.start).1.start;
        let text = &self.file.text[(start - self.file.start) as usize..];
        let blanks = text.bytes().take_while(|byte| matches!(byte, b' ' | b'\t'));
        (start, blanks.map(|byte| if byte == b'\t' { 4 } else { 1 }).sum())
    }

    /// The tokens on the same line as the one at `index`, short of the end of the file.
    fn line_range(&self, lexemes: &[Lexeme], index: usize) -> Range<usize> {
        let line = self.file.line_around(lexemes[index].span.start).1;
        let first_at = |position| {
            lexemes.partition_point(|it| it.span.start < position).min(lexemes.len() - 1)
        };
        first_at(line.start)..first_at(line.end)
    }

    /// Otherwise a name that is being typed would be the type of whatever starts the next line.
    fn end_statement_at_cursor(&self, lexemes: &mut Vec<Lexeme>) {
        let Some(next) = lexemes.iter().position(is_cursor).map(|cursor| cursor + 1) else {
            return;
        };
        let starts_word = |lexeme: &Lexeme| {
            self.file.text[self.file.range(lexeme.span)]
                .starts_with(|it: char| it.is_alphabetic() || it == '_')
        };
        if lexemes
            .get(next)
            .is_some_and(|it| starts_word(it) && self.line(it) != self.line(&lexemes[next - 1]))
        {
            lexemes.insert(next, after(&lexemes[..next], Token::Semicolon));
        }
    }

    /// Supplies each missing `}` where the indentation says that its block has ended.
    fn close_braces(&self, lexemes: Vec<Lexeme>) -> Vec<Lexeme> {
        let count = |token| lexemes.iter().filter(|lexeme| lexeme.token == token).count();
        let mut missing = count(Token::OpenBlock).saturating_sub(count(Token::CloseBlock));
        if missing == 0 {
            return lexemes;
        }
        // The indentation of each open block's statement. A namespace's contents need not be indented.
        let mut open: Vec<Option<usize>> = Vec::new();
        let mut out: Vec<Lexeme> = Vec::with_capacity(lexemes.len() + missing);
        let mut statement = 0;
        for (index, lexeme) in lexemes.iter().enumerate() {
            let (line, indent) = self.line(lexeme);
            let is_label = matches!(lexeme.token, Token::Case | Token::Default)
                || lexemes.get(index + 1).is_some_and(|next| next.token == Token::Colon);
            let starts_line = out.last().is_some_and(|last| last.span.start < line) && !is_label;
            let is_left = |block: &mut Option<usize>| match (*block, lexeme.token) {
                (_, Token::End) => true,
                (Some(outer), Token::CloseBlock) => starts_line && indent < outer,
                (outer, _) => starts_line && outer.is_some_and(|outer| indent <= outer),
            };
            while missing > 0 && open.pop_if(is_left).is_some() {
                out.push(after(&out, Token::CloseBlock));
                missing -= 1;
            }
            match lexeme.token {
                Token::OpenBlock if lexemes[statement].token == Token::Namespace => open.push(None),
                Token::OpenBlock if starts_line => open.push(Some(indent)),
                Token::OpenBlock => open.push(Some(indent.min(self.line(&lexemes[statement]).1))),
                Token::CloseBlock => drop(open.pop()),
                _ => {}
            }
            // A label may be indented less than the statement after it.
            if lexeme.token.ends_statement() || lexeme.token == Token::Colon {
                statement = index + 1;
            }
            out.push(*lexeme);
        }
        out
    }

    /// The tokens after the best repair at `fault`, and how many of them are still unparsed.
    fn repair(&mut self, lexemes: &[Lexeme], fault: usize) -> Option<(Vec<Lexeme>, usize)> {
        let before = lexemes.len() - fault;
        let has_cursor = lexemes.iter().any(is_cursor);
        let mut best: Option<((bool, usize), Vec<Lexeme>)> = None;
        for repair in self.repairs(lexemes, fault) {
            if self.trials_left == 0 {
                break;
            }
            let mended = repair.apply(lexemes);
            let (loses_cursor, unparsed) =
                (has_cursor && !mended.iter().any(is_cursor), self.unparsed(&mended));
            let removed = lexemes.len().saturating_sub(mended.len());
            if !loses_cursor && unparsed <= before.saturating_sub(removed + CONVINCING) {
                return Some((mended, unparsed));
            }
            let cost = (loses_cursor, unparsed);
            if unparsed < before && best.as_ref().is_none_or(|(least, _)| cost < *least) {
                best = Some((cost, mended));
            }
        }
        best.map(|((_, unparsed), mended)| (mended, unparsed))
    }

    /// The parser may have read on into the next statement, which only its indentation gives away.
    fn next_statement_before(&self, lexemes: &[Lexeme], fault: usize) -> Option<usize> {
        let start = statement_around(lexemes, fault).start;
        let (first_line, first_indent) = self.line(&lexemes[start]);
        (start..=fault).find(|&index| {
            let (line, indent) = self.line(&lexemes[index]);
            line != first_line && indent <= first_indent
        })
    }

    /// Those that keep the most of what was written come first.
    fn repairs(&self, lexemes: &[Lexeme], fault: usize) -> Vec<Repair> {
        use Token::*;
        let mut repairs = Vec::new();
        let name = Name("".into());
        let run_on = self.next_statement_before(lexemes, fault);
        // What follows a name decides whether it is read as a type.
        let past_cursor = is_cursor(&lexemes[fault]).then_some(fault + 1);
        for at in [run_on.filter(|&at| at < fault), past_cursor, Some(fault)]
            .into_iter()
            .flatten()
            .filter(|&at| at > 0)
        {
            let (closers, has_operand) =
                (closers(&lexemes[..at]), lexemes[at - 1].token.ends_operand());
            let heads: [&[Token]; 2] = if has_operand { [&[], &[name]] } else { [&[name], &[]] };
            let tails: [&[Token]; 3] = [&[Semicolon], &[], &[OpenBlock, CloseBlock]];
            let endings =
                heads.iter().flat_map(|head| tails.map(|tail| [head, &closers[..], tail].concat()));
            repairs.extend(
                endings.filter(|it| !it.is_empty()).map(|tokens| Repair::Insert(at, tokens)),
            );
        }
        if fault > 0 {
            let nearest = closers(&lexemes[..fault]).first().map(|&closer| vec![closer]);
            let others: [&[Token]; 6] =
                [&[name], &[Comma], &[Colon], &[Assign, name], &[Colon, name], &[Greater]];
            let handler = vec![Catch, Open, Ellipsis, Close, OpenBlock, CloseBlock];
            let insertions =
                nearest.into_iter().chain([handler]).chain(others.map(<[Token]>::to_vec));
            repairs.extend(insertions.map(|tokens| Repair::Insert(fault, tokens)));
        }
        let (statement, line) = (statement_around(lexemes, fault), self.line_range(lexemes, fault));
        repairs.extend(run_on.map(|next| Repair::Remove(statement.start..next)));
        if lexemes[fault].token != End {
            repairs.extend([
                Repair::RemoveOne(fault),
                Repair::Remove(fault..line.end),
                Repair::Remove(line.clone()),
            ]);
        }
        if line.start > 0 {
            repairs.push(Repair::Remove(self.line_range(lexemes, line.start - 1)));
        }
        repairs.push(Repair::Remove(statement));
        repairs
    }
}

impl Repair {
    fn apply(&self, lexemes: &[Lexeme]) -> Vec<Lexeme> {
        let (range, middle) = match self {
            &Repair::Insert(at, ref tokens) => {
                (at..at, tokens.iter().map(|&token| after(&lexemes[..at], token)).collect())
            }
            &Repair::RemoveOne(at) => (at..at + 1, Vec::new()),
            Repair::Remove(range) => {
                let mut unpaired: Vec<Lexeme> = Vec::new();
                for lexeme in &lexemes[range.clone()] {
                    match lexeme.token {
                        Token::CloseBlock
                            if unpaired.pop_if(|it| it.token == Token::OpenBlock).is_some() => {}
                        Token::OpenBlock | Token::CloseBlock => unpaired.push(*lexeme),
                        _ => {}
                    }
                }
                (range.clone(), unpaired)
            }
        };
        [&lexemes[..range.start], &middle, &lexemes[range.end..]].concat()
    }
}

/// What closes the brackets that are open within the innermost braces.
fn closers(before: &[Lexeme]) -> Vec<Token> {
    // Each open bracket's closer, and how many `;` must come before it.
    let mut open: Vec<(Token, usize)> = Vec::new();
    for (index, lexeme) in before.iter().enumerate() {
        match lexeme.token {
            Token::Open if index > 0 && before[index - 1].token == Token::For => {
                open.push((Token::Close, 2))
            }
            Token::Open => open.push((Token::Close, 0)),
            Token::OpenSquare => open.push((Token::CloseSquare, 0)),
            Token::OpenBlock => open.push((Token::CloseBlock, 0)),
            Token::Close | Token::CloseSquare | Token::CloseBlock => drop(open.pop()),
            Token::Semicolon => {
                open.last_mut().into_iter().for_each(|it| it.1 = it.1.saturating_sub(1))
            }
            // The header of a range-`for`.
            Token::Colon => open.last_mut().into_iter().for_each(|it| it.1 = 0),
            _ => {}
        }
    }
    let inner = open.into_iter().rev().take_while(|it| it.0 != Token::CloseBlock);
    inner
        .flat_map(|(closer, count)| std::iter::repeat_n(Token::Semicolon, count).chain([closer]))
        .collect()
}

/// The statement or declaration that holds `index`, with any block that it has.
fn statement_around(lexemes: &[Lexeme], index: usize) -> Range<usize> {
    let start = lexemes[..index]
        .iter()
        .rposition(|lexeme| lexeme.token.ends_statement())
        .map_or(0, |end| end + 1);
    let mut depth = 0;
    for (end, lexeme) in lexemes.iter().enumerate().skip(index) {
        match (lexeme.token, depth) {
            (Token::CloseBlock, 0) | (Token::End, _) => return start..end,
            (Token::Semicolon, 0) | (Token::CloseBlock, 1) => return start..end + 1,
            (Token::OpenBlock, _) => depth += 1,
            (Token::CloseBlock, _) => depth -= 1,
            _ => {}
        }
    }
    start..index
}

/// The last resort: only the whole declarations above `fault`.
fn cut_short(mut lexemes: Vec<Lexeme>, fault: usize) -> Vec<Lexeme> {
    let (mut depth, mut kept) = (0, 0);
    for (index, lexeme) in lexemes[..fault].iter().enumerate() {
        match lexeme.token {
            Token::OpenBlock => depth += 1,
            Token::CloseBlock => depth -= 1,
            Token::Semicolon if depth == 0 => kept = index + 1,
            _ => {}
        }
        let ends_function = depth == 0
            && lexeme.token == Token::CloseBlock
            && (lexemes[index + 1].token.is_type_keyword()
                || lexemes[index + 1].token.is_modifier());
        if ends_function {
            kept = index + 1;
        }
    }
    lexemes.drain(kept..lexemes.len() - 1);
    lexemes
}
