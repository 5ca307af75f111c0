//! Finds a library's top-level modules, and the paths inside them that pass through its root.
//!
//! The scan starts at `lib.rs` and follows every `mod`, whatever its `cfg`. It reads tokens and not
//! a syntax tree, so macro bodies are covered like any other code. Comments are not tokens, and a
//! string or a doc comment is a single literal, so none of them can be mistaken for a path.
//!
//! The scan keeps the *depth* of the current module: 0 in `lib.rs`, 1 in `store`, 2 in
//! `store::tests`. `crate` sets a path's depth to 0 and each `super` subtracts 1. A path leaves its
//! top-level module only if its depth reaches 0, and its next segment then says where it goes.

use std::fmt::{self, Display};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use proc_macro2::{Delimiter, Group, Spacing, TokenStream, TokenTree};

#[derive(Default)]
pub(super) struct Outline {
    pub(super) modules: Vec<TopModule>,
    pub(super) references: Vec<Reference>,
}

pub(super) struct TopModule {
    pub(super) name: String,
    pub(super) location: Location,
}

/// A place where the code of a top-level module refers to something outside that module.
pub(super) struct Reference {
    /// The top-level module that holds the code.
    pub(super) from: String,
    pub(super) target: Target,
    /// The path as it is written, without the braces and other items of a `use` group.
    pub(super) text: String,
    pub(super) location: Location,
}

pub(super) enum Target {
    /// One name in the root, as in `crate::store` or `crate::Database`.
    Name(String),
    /// Every name in the root, as in `use crate::*`.
    Glob,
    /// The root under a new name, as in `use crate as root`.
    Alias,
    /// Source that is named by its file, with `#[path]` or `include!`.
    OtherFile,
}

pub(super) struct Location {
    file: PathBuf,
    line: usize,
}

impl Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file.display(), self.line)
    }
}

/// Scans the library of the package in `folder`, which other crates know as `crate_name`.
pub(super) fn outline(folder: &Path, crate_name: &str) -> Result<Outline> {
    let mut scanner = Scanner { folder, crate_name, outline: Outline::default() };
    scanner.scan_file(&Scope { file: "src/lib.rs".into(), module: Vec::new() })?;
    Ok(scanner.outline)
}

struct Scanner<'a> {
    folder: &'a Path,
    crate_name: &'a str,
    outline: Outline,
}

/// The file and the module that some tokens are in.
#[derive(Clone)]
struct Scope {
    /// The file's path within the package.
    file: PathBuf,
    /// The module's path from the root. Its length is the module's depth.
    module: Vec<String>,
}

impl Scope {
    fn location(&self, token: &Token) -> Location {
        Location { file: self.file.clone(), line: token.line }
    }
}

impl Scanner<'_> {
    fn scan_file(&mut self, scope: &Scope) -> Result<()> {
        let path = self.folder.join(&scope.file);
        let cannot_read = || format!("cannot read {}", path.display());
        let source = fs::read_to_string(&path).with_context(cannot_read)?;
        let stream = source.parse().map_err(|error| anyhow!("{}: {error}", cannot_read()))?;
        self.scan(scope, &tokens(stream))
    }

    fn scan(&mut self, scope: &Scope, mut rest: &[Token]) -> Result<()> {
        while let [first, ..] = rest {
            let words: Vec<&str> = rest.iter().take(4).map(|token| token.text.as_str()).collect();
            let taken = match words[..] {
                ["mod", name, ";" | "{", ..] => {
                    self.scan_module(scope, name, &rest[2])?;
                    3
                }
                // A macro's metavariable names this module.
                ["mod", "$", name, "{"] => {
                    self.scan_module(scope, name, &rest[3])?;
                    4
                }
                // A visibility such as `pub(in crate::store)` imports nothing.
                ["pub", "(", ..] if starts_with(&rest[1].inner, &["in"]) => 2,
                ["#", "[", ..] if starts_with(&rest[1].inner, &["path", "="]) => {
                    self.note(scope, first, Target::OtherFile, "#[path]".into());
                    // The scan could not find the file of the module that follows, so it skips it.
                    let is_end = |token: &Token| matches!(token.text.as_str(), ";" | "{");
                    rest.iter().position(is_end).map_or(2, |end| end + 1)
                }
                ["include", "!", ..] => {
                    self.note(scope, first, Target::OtherFile, "include!".into());
                    2
                }
                ["extern", "crate", "self", ..] => {
                    self.note(scope, first, Target::Alias, "extern crate self".into());
                    3
                }
                ["crate" | "self" | "super", ..] => {
                    self.follow(scope, rest, scope.module.len(), "")
                }
                // The unit tests of a crate that is its own dev-dependency can name it this way.
                [name, "::" | "as", ..] if name == self.crate_name => {
                    self.follow(scope, rest, 0, "")
                }
                _ => {
                    self.scan(scope, &first.inner)?;
                    1
                }
            };
            rest = &rest[taken..];
        }
        Ok(())
    }

    /// Scans the module `name`, whose `body` is a block, or a semicolon if it has its own file.
    fn scan_module(&mut self, parent: &Scope, name: &str, body: &Token) -> Result<()> {
        if parent.module.is_empty() {
            let location = parent.location(body);
            self.outline.modules.push(TopModule { name: name.into(), location });
        }
        let mut scope = parent.clone();
        scope.module.push(name.into());
        if body.text == "{" {
            return self.scan(&scope, &body.inner);
        }
        let stem = Path::new("src").join(scope.module.join("/"));
        let mod_rs = stem.join("mod.rs");
        let has_mod_rs = self.folder.join(&mod_rs).exists();
        scope.file = if has_mod_rs { mod_rs } else { stem.with_extension("rs") };
        self.scan_file(&scope)
    }

    /// Follows the path at the start of `path`, and returns how many tokens it has dealt with.
    ///
    /// `prefix` is the text of the segments before these, which have led to a module at `depth`.
    fn follow(&mut self, scope: &Scope, path: &[Token], depth: usize, prefix: &str) -> usize {
        let [first, rest @ ..] = path else { return 0 };
        let depth = match first.text.as_str() {
            "crate" => 0,
            name if prefix.is_empty() && name == self.crate_name => 0,
            "super" => depth.saturating_sub(1),
            "self" => depth,
            "{" => {
                for item in first.inner.split(|token| token.text == ",") {
                    self.follow(scope, item, depth, prefix);
                }
                return 1;
            }
            // `super` cannot follow a name, so this path stays in its top-level module.
            _ if depth > 0 => return 0,
            name => {
                let target = if name == "*" { Target::Glob } else { Target::Name(name.into()) };
                self.note(scope, first, target, format!("{prefix}{}", path_text(path)));
                return 1;
            }
        };
        let text = format!("{prefix}{}", first.text);
        if starts_with(rest, &["::"]) {
            return 2 + self.follow(scope, &rest[1..], depth, &format!("{text}::"));
        }
        if depth == 0 && starts_with(rest, &["as"]) {
            self.note(scope, first, Target::Alias, text);
        }
        1
    }

    /// Records a reference, unless it is in the code of `lib.rs` itself.
    fn note(&mut self, scope: &Scope, token: &Token, target: Target, text: String) {
        if let Some(from) = scope.module.first().cloned() {
            let location = scope.location(token);
            self.outline.references.push(Reference { from, target, text, location });
        }
    }
}

/// The leading segments of `path` as text, up to a group or the end of the path.
fn path_text(path: &[Token]) -> String {
    match path {
        [dollar, rest @ ..] if dollar.text == "$" => format!("${}", path_text(rest)),
        [first, separator, next, ..]
            if separator.text == "::" && !matches!(next.text.as_str(), "{" | "<") =>
        {
            format!("{}::{}", first.text, path_text(&path[2..]))
        }
        [first, ..] => first.text.clone(),
        [] => String::new(),
    }
}

/// A token in a form that slice patterns can match.
struct Token {
    /// The token's text. That of a group is its opening bracket.
    text: String,
    line: usize,
    /// The tokens inside a group.
    inner: Vec<Token>,
}

/// Converts a stream, joining the two colons of `::` and dropping the `r#` of raw identifiers.
fn tokens(stream: TokenStream) -> Vec<Token> {
    let mut tokens: Vec<Token> = Vec::new();
    let mut follows_joint_colon = false;
    for tree in stream {
        let line = tree.span().start().line;
        let (text, inner) = match &tree {
            TokenTree::Group(group) => {
                (opening_bracket(group).into(), self::tokens(group.stream()))
            }
            TokenTree::Ident(name) => (name.to_string().trim_start_matches("r#").into(), vec![]),
            other => (other.to_string(), vec![]),
        };
        if text == ":" && follows_joint_colon {
            tokens.last_mut().expect("a colon came before").text.push(':');
            follows_joint_colon = false;
            continue;
        }
        follows_joint_colon = text == ":"
            && matches!(&tree, TokenTree::Punct(colon) if colon.spacing() == Spacing::Joint);
        tokens.push(Token { text, line, inner });
    }
    tokens
}

fn opening_bracket(group: &Group) -> &'static str {
    match group.delimiter() {
        Delimiter::Parenthesis => "(",
        Delimiter::Brace => "{",
        Delimiter::Bracket => "[",
        Delimiter::None => "",
    }
}

fn starts_with(tokens: &[Token], words: &[&str]) -> bool {
    tokens.iter().take(words.len()).map(|token| token.text.as_str()).eq(words.iter().copied())
}
