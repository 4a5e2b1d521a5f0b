//! The lineage print-out, in the layout of Spark's `toDebugString`.

use super::Dependency;
use super::node::Ancestor;

/// Deeper stages are indented no further, so that the text of a long loop stays linear in size.
const MAX_INDENT: usize = 120;

struct Line {
    position: usize,
    /// What stands before this dataset.
    lead: String,
    /// What stands before the other datasets of its stage, up to their bar.
    indent: String,
}

pub(crate) fn lineage_text(lineage: &[Ancestor]) -> String {
    let stage_head = |position: usize, before: &str, indent: &str| {
        let count = format!("({})", lineage[position].resolved.partitions);
        let mut indent = format!("{indent}{:1$}", "", count.len() - 2);
        indent.truncate(MAX_INDENT);
        Line { position, lead: format!("{before}{count} "), indent }
    };
    let (mut lines, mut shown) = (Vec::new(), vec![false; lineage.len()]);
    let mut stack = vec![stage_head(lineage.len() - 1, "", "")];
    while let Some(Line { position, lead, indent }) = stack.pop() {
        let Ancestor { node, resolved, inputs } = &lineage[position];
        let repeated = std::mem::replace(&mut shown[position], true) && !inputs.is_empty();
        let note = if repeated { " (see above)" } else { "" };
        lines.push(format!("{lead}Rdd[{}] {}{note}", node.id, node.site));
        if repeated {
            continue;
        }
        for (n, (dependency, &input)) in resolved.dependencies.iter().zip(inputs).enumerate().rev() {
            stack.push(match dependency {
                Dependency::Narrow(_) => {
                    Line { position: input, lead: format!("{indent}|  "), indent: indent.clone() }
                }
                Dependency::Shuffle { .. } => {
                    let bar = if n + 1 == inputs.len() { ' ' } else { '|' };
                    stage_head(input, &format!("{indent}+-"), &format!("{indent}{bar} "))
                }
            });
        }
    }
    lines.join("\n")
}
