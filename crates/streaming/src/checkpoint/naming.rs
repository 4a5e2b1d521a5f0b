//! Which of the checkpoint's entries belongs to which operation of the job, as it is now.

use std::collections::BTreeMap;

use firesteel::Result;

use super::Saved;
use crate::graph::Site;
use crate::usage;

const MAX_NAME_BYTES: usize = 256;

/// An operation that has an entry in the checkpoint.
pub(crate) struct Stored {
    pub(crate) site: Site,
    pub(crate) kind: &'static str,
    pub(crate) name: Option<String>,
}

/// Names each operation: one that has no name is called after its kind and its place among such, as in `state-2`. It
/// fails where an entry would be lost, or might go to the wrong operation.
pub(crate) fn match_up(
    operations: &[Stored],
    saved: &BTreeMap<String, Saved>,
    discarded: &[String],
) -> Result<Vec<String>> {
    let mut names: Vec<String> = Vec::new();
    for Stored { site, kind, name } in operations {
        let is_free = |name: &String| {
            !names.contains(name) && operations.iter().all(|it| it.name.as_ref() != Some(name))
        };
        let name =
            name.clone().or_else(|| (1..).map(|n| format!("{kind}-{n}")).find(is_free)).unwrap_or_default();
        if name.is_empty() || name.len() > MAX_NAME_BYTES {
            return Err(usage(format!("{site}: a name must have 1 to {MAX_NAME_BYTES} bytes")));
        }
        if names.contains(&name) {
            return Err(usage(format!(
                "{site}: another operation is named `{name}` already: choose another name"
            )));
        }
        if let Some(other) = saved.get(&name).filter(|entry| entry.kind != *kind) {
            return Err(usage(format!(
                "{site}: in the checkpoint, `{name}` is an operation of the kind `{}`, and this is of the kind `{kind}`. \
                 Give it another name with `with_name`",
                other.kind
            )));
        }
        names.push(name);
    }

    let unnamed = || operations.iter().zip(&names).filter(|(operation, _)| operation.name.is_none());
    for (new, _) in unnamed().filter(|(_, name)| !saved.contains_key(*name)) {
        if let Some((old, name)) =
            unnamed().find(|(old, name)| old.kind == new.kind && saved.contains_key(*name))
        {
            return Err(usage(format!(
                "the job has more operations of the kind `{}` than its checkpoint, so it is not clear whether `{name}` \
                 there belongs to {} or to {}. Add `.with_name(\"{name}\")` to the one that had it, and give the new \
                 one a name of its own",
                new.kind, old.site, new.site
            )));
        }
    }
    for (name, entry) in saved.iter().filter(|(name, _)| !names.contains(name)) {
        let is_numbered = name.strip_prefix(&entry.kind).is_some_and(|rest| rest.starts_with('-'));
        // With one of several gone, the others may have moved up.
        let moved =
            unnamed().find(|(it, name)| is_numbered && it.kind == entry.kind && saved.contains_key(*name));
        if let Some((other, _)) = moved {
            return Err(usage(format!(
                "the job has fewer operations of the kind `{0}` than its checkpoint, so it is not clear which one {1} \
                 was. They were called `{0}-1`, `{0}-2` and so on, in the order of the program: give each that remains \
                 its old name with `with_name`, and pass the others to `discard_state`",
                entry.kind, other.site
            )));
        }
        if !discarded.contains(name) {
            return Err(usage(format!(
                "the checkpoint has `{name}`, but no operation that leads to an output has that name. If the \
                 checkpoint is another job's, give this one its own. Otherwise add \
                 `.with_name({name:?})` to the one that should go on from it, or call `discard_state({name:?})` on the \
                 streaming context"
            )));
        }
    }
    Ok(names)
}
