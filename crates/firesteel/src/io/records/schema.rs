//! A record type in words, such as `{name: str, scores: [(u32, f64)]}`. It names fields but no Rust type, so
//! another program's type of the same shape has the same schema. The wording is part of the file format.

use serde::de::DeserializeOwned;

use crate::io::shape::{self, Shape};

/// Types that refer to each other in many ways have very many paths.
const MAX_NODES: usize = 4096;

pub(super) fn of<T: DeserializeOwned>() -> String {
    Walk { probe: shape::at::<T>, path: Vec::new(), enclosing: Vec::new(), nodes: 0 }.describe()
}

struct Walk {
    probe: fn(&[usize]) -> Option<(Shape, &'static str)>,
    path: Vec<usize>,
    enclosing: Vec<&'static str>,
    nodes: usize,
}

impl Walk {
    fn describe(&mut self) -> String {
        self.nodes += 1;
        let Some((shape, identity)) = (self.probe)(&self.path).filter(|_| self.nodes <= MAX_NODES) else {
            return "?".to_owned();
        };
        // Only these can be recursive, and a collection's identity would depend on which collection it is.
        let is_named = matches!(shape, Shape::Newtype | Shape::Tuple(_) | Shape::Struct(_) | Shape::Enum(_));
        if is_named {
            if let Some(up) = self.enclosing.iter().rev().position(|outer| *outer == identity) {
                return format!("^{}", up + 1);
            }
            self.enclosing.push(identity);
        }
        let text = match shape {
            Shape::Leaf(name) => name.to_owned(),
            Shape::Newtype => self.child(0),
            Shape::Option => format!("option({})", self.child(0)),
            Shape::List => format!("[{}]", self.child(0)),
            Shape::Map => format!("[({}, {})]", self.child(0), self.child(1)),
            Shape::Tuple(len) => {
                format!("({})", (0..len).map(|n| self.child(n)).collect::<Vec<_>>().join(", "))
            }
            Shape::Struct(fields) => format!("{{{}}}", self.named(fields).join(", ")),
            Shape::Enum(variants) => format!("<{}>", self.named(variants).join(" | ")),
        };
        self.enclosing.pop_if(|_| is_named);
        text
    }

    fn child(&mut self, n: usize) -> String {
        self.path.push(n);
        let text = self.describe();
        self.path.pop();
        text
    }

    fn named(&mut self, names: &[&str]) -> Vec<String> {
        names.iter().enumerate().map(|(n, name)| format!("{name}: {}", self.child(n))).collect()
    }
}
