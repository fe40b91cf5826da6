//! Source code with every mutant behind a run-time switch.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use syn::spanned::Spanned;
use syn::visit::Visit;
use syn::{ReturnType, Type};

use crate::Result;
use crate::list::{Mutant, contains};

/// The numbered mutants of each site, outer sites first.
type Sites<'a> = BTreeMap<(usize, Reverse<usize>), Vec<(usize, &'a Mutant)>>;

/// The bodies of functions that return `impl Trait`, with that trait.
#[derive(Default)]
struct Opaque(Vec<(Range<usize>, Range<usize>)>);

impl Opaque {
    fn note(&mut self, output: &ReturnType, body: &syn::Block) {
        if let ReturnType::Type(_, output) = output
            && let Type::ImplTrait(opaque) = &**output
            && let (Some(first), Some(last)) = (body.stmts.first(), body.stmts.last())
        {
            let body = first.span().byte_range().start..last.span().byte_range().end;
            self.0.push((body, opaque.bounds.span().byte_range()));
        }
    }
}

impl Visit<'_> for Opaque {
    fn visit_item_fn(&mut self, function: &syn::ItemFn) {
        self.note(&function.sig.output, &function.block);
    }

    fn visit_impl_item_fn(&mut self, function: &syn::ImplItemFn) {
        self.note(&function.sig.output, &function.block);
    }
}

pub fn with_switches(source: &str, mutants: &[(usize, &Mutant)]) -> Result<String> {
    let (mut sites, mut opaque) = (Sites::new(), Opaque::default());
    opaque.visit_file(&syn::parse_file(source)?);
    for &(number, mutant) in mutants {
        let site = (mutant.site.start, Reverse(mutant.site.end));
        sites.entry(site).or_default().push((number, mutant));
    }
    Ok(render(source, 0..source.len(), &mut sites, &opaque))
}

/// `range` of `source`, with the `sites` that lie in it, which it removes, made into switches.
fn render(source: &str, range: Range<usize>, sites: &mut Sites<'_>, opaque: &Opaque) -> String {
    let (mut text, mut done) = (String::new(), range.start);
    while let Some(next) = sites.first_entry()
        && contains(&range, &next.get()[0].1.site)
    {
        let mutants = next.remove();
        let Mutant { site, parenthesised, .. } = mutants[0].1;
        // The arms of a match need one type, which an opaque one's replacements do not have.
        let arm = |code: &str| match opaque.0.iter().find(|(body, _)| body == site) {
            Some((_, bounds)) => {
                let bounds = &source[bounds.clone()];
                format!("{{ let boxed: Box<dyn {bounds} + '_> = Box::new({{ {code} }}); boxed }}")
            }
            None => format!("{{ {code} }}"),
        };
        // The original goes first, so that the compiler blames a type that differs on the mutant.
        let mut arms = format!("None => {},", arm(&render(source, site.clone(), sites, opaque)));
        for (number, Mutant { span, replacement, .. }) in &mutants {
            let (before, after) = (&source[site.start..span.start], &source[span.end..site.end]);
            let code = arm(&format!("{before} {replacement} {after}"));
            arms += &format!("Some({number}) => /*<{number}*/ {code} /*{number}>*/,");
        }
        let numbers: Vec<usize> = mutants.iter().map(|&(number, _)| number).collect();
        let switch =
            format!("match crate::switch::among(&{numbers:?}) {{ {arms} _ => unreachable!() }}");
        text += &source[done..site.start];
        text += &if *parenthesised { format!("({switch})") } else { switch };
        done = site.end;
    }
    text + &source[done..range.end]
}

/// The mutant whose code holds byte `offset` of a rewritten `text`.
pub fn mutant_at(text: &str, offset: usize) -> Option<usize> {
    // A removed jump is blamed on its whole switch.
    let switch = text.get(offset..)?.strip_prefix("match crate::switch::among(&[");
    if let Some(only) = switch.and_then(|list| list.split_once(']')?.0.parse().ok()) {
        return Some(only);
    }
    let (_, since) = text.get(..offset)?.rsplit_once("/*<")?;
    let (number, code) = since.split_once("*/")?;
    if code.contains(&format!("/*{number}>*/")) { None } else { number.parse().ok() }
}
