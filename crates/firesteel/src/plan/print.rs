//! The lineage print-out, in the layout of Spark's `toDebugString`.

use super::Dependency;
use super::node::Ancestor;

/// Deeper stages are indented no further, so that the text of a long loop stays linear in size.
const MAX_INDENT: usize = 120;

struct Line {
    position: usize,
    /// What stands before this dataset.
    lead: String,
    /// What stands before the bar of its stage.
    indent: String,
    /// The width of the stage's number of partitions.
    width: usize,
}

pub(crate) fn lineage_text(lineage: &[Ancestor]) -> String {
    let stage_head = |position: usize, before: &str, mut indent: String| {
        let count = format!("({})", lineage[position].resolved.partitions);
        indent.truncate(MAX_INDENT);
        Line { position, lead: format!("{before}{count} "), indent, width: count.len() }
    };
    let (mut lines, mut shown) = (Vec::new(), vec![false; lineage.len()]);
    let mut stack = vec![stage_head(lineage.len() - 1, "", " ".to_owned())];
    while let Some(Line { position, lead, indent, width }) = stack.pop() {
        let Ancestor { node, resolved, inputs, .. } = &lineage[position];
        let repeated = std::mem::replace(&mut shown[position], true) && !inputs.is_empty();
        let note = if repeated { " (see above)" } else { "" };
        lines.push(format!("{lead}Rdd[{}] {}{}{note}", node.id, node.site, node.keeping.lock()));
        if repeated {
            continue;
        }
        for (n, (dependency, &position)) in resolved.dependencies.iter().zip(inputs).enumerate().rev() {
            stack.push(match dependency {
                Dependency::Narrow(_) => {
                    Line { position, lead: format!("{indent}{:width$}", '|'), indent: indent.clone(), width }
                }
                Dependency::Shuffle { .. } => {
                    let bar = if n + 1 == inputs.len() { ' ' } else { '|' };
                    stage_head(position, &format!("{indent}+-"), format!("{indent}{bar}  "))
                }
            });
        }
    }
    lines.join("\n")
}
