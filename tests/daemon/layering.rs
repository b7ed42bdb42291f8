//! The imports among the top-level modules: the node cannot see the simulator, and there are no circles.
//!
//! `wptd-control`, `wptd-dsp` and `wptd-meter` need no test, as they cannot depend on this crate.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

use crate::common::project;

/// Stands for an import of the crate's root as a whole, by a glob or under another name.
const WHOLE_CRATE: &str = "*";

/// What some source names, outside comments, strings and `#[cfg(test)] mod` blocks.
#[derive(Default)]
struct Names {
    identifiers: BTreeSet<String>,
    /// The top-level modules that its paths go through.
    modules: BTreeSet<String>,
}

impl Names {
    /// Adds a file or a folder whose module lies `depth` levels under the crate's root.
    fn add_path(&mut self, path: &Path, depth: usize) {
        if path.is_file() {
            return self.add_tokens(std::fs::read_to_string(path).unwrap().parse().unwrap(), depth);
        }
        for entry in path.read_dir().unwrap() {
            let path = entry.unwrap().path();
            self.add_path(&path, if path.ends_with("mod.rs") { depth } else { depth + 1 });
        }
    }

    fn add_tokens(&mut self, stream: TokenStream, depth: usize) {
        let tokens: Vec<TokenTree> = stream.into_iter().collect();
        let text = |index: usize| tokens.get(index).map(|token| token.to_string().replace(' ', ""));
        let is = |index: usize, word: &str| text(index).as_deref() == Some(word);
        for (index, token) in tokens.iter().enumerate() {
            match token {
                TokenTree::Group(group) => {
                    let is_module = group.delimiter() == Delimiter::Brace && is(index.wrapping_sub(2), "mod");
                    if !(is_module && is(index.wrapping_sub(3), "[cfg(test)]")) {
                        self.add_tokens(group.stream(), depth + usize::from(is_module));
                    }
                }
                TokenTree::Ident(name) => {
                    self.identifiers.insert(name.to_string());
                    // `::` is two tokens, so the segments of a path are three apart.
                    let supers = (0..).take_while(|up| is(index.wrapping_sub(3 * up), "super")).count();
                    let is_root = name == "crate" || supers == depth;
                    if is_root && is(index + 1, ":") {
                        self.add_first_segments(&tokens[index + 3]);
                    } else if is_root && is(index + 1, "as") {
                        self.modules.insert(WHOLE_CRATE.into());
                    }
                }
                _ => {}
            }
        }
    }

    /// `token` follows `crate::`.
    fn add_first_segments(&mut self, token: &TokenTree) {
        match token {
            TokenTree::Group(group) => {
                let tokens: Vec<TokenTree> = group.stream().into_iter().collect();
                let paths = tokens.split(|token| token.to_string() == ",");
                paths.filter_map(<[_]>::first).for_each(|first| self.add_first_segments(first));
            }
            TokenTree::Ident(name) if name != "self" => drop(self.modules.insert(name.to_string())),
            _ => drop(self.modules.insert(WHOLE_CRATE.into())),
        }
    }
}

fn top_level_modules() -> BTreeMap<String, Names> {
    let mut modules = BTreeMap::<String, Names>::new();
    for entry in project("src").read_dir().unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        modules.entry(name.into()).or_default().add_path(&path, 1);
    }
    modules
}

#[test]
fn every_way_to_write_an_import_is_seen() {
    for (source, expected) in [
        ("use crate::world::World;", "world"),
        ("use crate::{world as w};", "world"),
        ("use crate :: { error::{Error, Result}, {world} };", "error world"),
        ("fn f() { let _ = vec![super::super::world::f()]; }", "world"),
        ("mod inner { use super::super::super::world; use super::super::sibling; }", "world"),
        ("use crate::*;", "*"),
        ("use crate as root;", "*"),
        ("use super::super::{self as root};", "*"),
        ("pub(crate) use super::sibling; // crate::world", ""),
        ("#[cfg(test)] mod tests { use crate::world; }", ""),
    ] {
        let mut names = Names::default();
        names.add_tokens(source.parse().unwrap(), 2);
        assert_eq!(Vec::from_iter(names.modules).join(" "), expected, "{source}");
    }
}

#[test]
fn the_pipeline_and_the_replay_cannot_see_the_simulator() {
    let modules = top_level_modules();
    let allowed = [
        "capture",
        "config",
        "error",
        "links",
        "pipeline",
        "policy_command",
        "radio",
        "replay",
        "text",
        "units",
    ];
    // Of the allowed modules, `config` holds the simulator's settings and `radio` the virtual radio.
    let forbidden = ["world", "simulation", "simulated", "Simulated", "VirtualRadio", "Truth", "include"];
    for name in ["pipeline", "policy_command", "replay"] {
        let Names { identifiers, modules } = &modules[name];
        assert!(modules.contains("error"), "the imports of {name} were not found");
        modules.iter().for_each(|used| assert!(allowed.contains(&used.as_str()), "{name} imports {used}"));
        forbidden.iter().for_each(|word| assert!(!identifiers.contains(*word), "{name} names {word}"));
    }
    for name in allowed.into_iter().filter(|&name| name != "radio") {
        assert!(!modules[name].modules.contains("world"), "{name} could pass the world on to the pipeline");
    }
}

#[test]
fn the_top_level_modules_import_each_other_in_no_circle() {
    let mut imports: BTreeMap<_, _> =
        top_level_modules().into_iter().map(|(name, names)| (name, names.modules)).collect();
    assert!(imports.values().all(|used| !used.contains(WHOLE_CRATE)), "name each module in {imports:#?}");
    // Kahn's algorithm: remove the modules that import no other that is left. Only a circle stops that.
    while !imports.is_empty() {
        let left: BTreeSet<String> = imports.keys().cloned().collect();
        imports.retain(|name, used| used.iter().any(|other| other != name && left.contains(other)));
        assert!(imports.len() < left.len(), "there is a circle among {imports:#?}");
    }
}
