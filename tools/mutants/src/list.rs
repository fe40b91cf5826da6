//! The mutants: those of cargo-mutants, and the removal of statements, which it does not try.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::process::Command;

use serde_json::Value;
use syn::spanned::Spanned;
use syn::visit::{self, Visit};
use syn::{Expr, Stmt};

use crate::{Result, output};

pub struct Mutant {
    pub name: String,
    pub file: String,
    /// The bytes of the file that `replacement` replaces.
    pub span: Range<usize>,
    pub replacement: String,
    /// The code around `span` that is compiled twice, with the change and without.
    pub site: Range<usize>,
    /// Whether the site is an operand, and so must keep its precedence.
    pub parenthesised: bool,
    /// Whether cargo-mutants listed it.
    pub listed: bool,
}

#[derive(Default)]
struct Syntax {
    /// Outer expressions come before inner ones. The flag is for [`Mutant::parenthesised`].
    expressions: Vec<(Range<usize>, bool)>,
    /// The statements that bind nothing, and their lines.
    statements: Vec<(Range<usize>, usize)>,
    /// Constants, which cannot read a switch.
    constants: Vec<Range<usize>>,
    /// The jumps that end a `let … else` or an arm, which would not compile without them.
    needed: Vec<Range<usize>>,
}

impl Syntax {
    fn keep_last_jump(&mut self, body: &Expr) {
        if let Expr::Block(body) = body
            && let Some(last @ Stmt::Expr(Expr::Return(_) | Expr::Continue(_) | Expr::Break(_), _)) =
                body.block.stmts.last()
        {
            self.needed.push(last.span().byte_range());
        }
    }

    /// Another operator may group a chain such as `a + b * c` differently, so its links are no sites.
    fn visit_chain(&mut self, expression: &Expr) {
        match expression {
            Expr::Binary(binary) => {
                self.visit_chain(&binary.left);
                self.visit_chain(&binary.right);
            }
            other => self.visit_expr(other),
        }
    }
}

impl Visit<'_> for Syntax {
    fn visit_expr(&mut self, expression: &Expr) {
        let parenthesised = !matches!(expression, Expr::Match(_));
        self.expressions.push((expression.span().byte_range(), parenthesised));
        match expression {
            Expr::Binary(_) => self.visit_chain(expression),
            _ => visit::visit_expr(self, expression),
        }
    }

    fn visit_item_const(&mut self, item: &syn::ItemConst) {
        self.constants.push(item.span().byte_range());
    }

    fn visit_impl_item_const(&mut self, item: &syn::ImplItemConst) {
        self.constants.push(item.span().byte_range());
    }

    fn visit_arm(&mut self, arm: &syn::Arm) {
        self.keep_last_jump(&arm.body);
        visit::visit_arm(self, arm);
    }

    fn visit_local_init(&mut self, init: &syn::LocalInit) {
        init.diverge.iter().for_each(|(_, body)| self.keep_last_jump(body));
        visit::visit_local_init(self, init);
    }

    fn visit_stmt(&mut self, statement: &Stmt) {
        match statement {
            _ if self.needed.contains(&statement.span().byte_range()) => {}
            // It may be what initialises a variable.
            Stmt::Expr(Expr::Assign(assign), _) if matches!(*assign.left, Expr::Tuple(_)) => {}
            Stmt::Expr(_, Some(_)) => {
                let span = statement.span();
                self.statements.push((span.byte_range(), span.start().line));
            }
            _ => {}
        }
        visit::visit_stmt(self, statement);
    }
}

pub fn contains(outer: &Range<usize>, inner: &Range<usize>) -> bool {
    outer.start <= inner.start && inner.end <= outer.end
}

/// The byte at a line and column, which count from 1 and in characters.
fn offset(source: &str, position: &Value) -> usize {
    let [line, column] = ["line", "column"].map(|key| position[key].as_u64().unwrap() as usize - 1);
    let start: usize = source.split_inclusive('\n').take(line).map(str::len).sum();
    start + source[start..].chars().take(column).map(char::len_utf8).sum::<usize>()
}

pub fn mutants() -> Result<Vec<Mutant>> {
    let json = output(Command::new("cargo").args(["mutants", "--workspace", "--list", "--json"]))?;
    let text = |entry: &Value, key: &str| entry[key].as_str().unwrap().to_owned();
    let mut by_file: BTreeMap<String, Vec<Value>> = BTreeMap::new();
    for entry in serde_json::from_str::<Vec<Value>>(&json)? {
        by_file.entry(text(&entry, "file")).or_default().push(entry);
    }

    let mut mutants = Vec::new();
    for (file, entries) in by_file {
        let (source, mut syntax) = (fs::read_to_string(&file)?, Syntax::default());
        syntax.visit_file(&syn::parse_file(&source)?);
        let mut bodies = Vec::new();
        for entry in entries {
            let span =
                offset(&source, &entry["span"]["start"])..offset(&source, &entry["span"]["end"]);
            if syntax.constants.iter().any(|constant| contains(constant, &span)) {
                continue;
            }
            let (site, parenthesised) = if entry["genre"] == "FnValue" {
                bodies.push(span.clone());
                (span.clone(), false)
            } else {
                let around = syntax.expressions.iter().rfind(|(site, _)| contains(site, &span));
                around.ok_or("a mutant lies outside every expression")?.clone()
            };
            let (name, file, replacement) =
                (text(&entry, "name"), file.clone(), text(&entry, "replacement"));
            mutants.push(Mutant {
                name,
                file,
                span,
                replacement,
                site,
                parenthesised,
                listed: true,
            });
        }
        // Going by the listed bodies keeps the configuration's exclusions.
        for (span, line) in syntax.statements {
            if bodies.iter().any(|body| contains(body, &span)) {
                let start = source[span.clone()].lines().next().unwrap_or_default();
                mutants.push(Mutant {
                    name: format!("{file}:{line}: remove `{start}`"),
                    file: file.clone(),
                    site: span.clone(),
                    span,
                    replacement: String::new(),
                    parenthesised: false,
                    listed: false,
                });
            }
        }
    }
    Ok(mutants)
}
