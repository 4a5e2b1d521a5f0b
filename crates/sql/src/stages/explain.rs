//! The stages of a query, as text.

use datafusion::physical_plan::displayable;

use super::{Input, Mode, Planner};
use crate::engine::{Plan, partitions};
use crate::leaf::as_leaf;

impl Planner {
    /// Gives the stage's number. `outcome` says what becomes of its rows.
    pub(super) fn note(&mut self, plan: &Plan, outcome: impl FnOnce() -> String) -> usize {
        if self.mode != Mode::Run {
            let (number, tasks) = (self.stages.len() + 1, partitions(plan));
            let mut stage = format!(
                "Stage {number}, in {tasks} task{}, {}\n",
                if tasks == 1 { "" } else { "s" },
                outcome()
            );
            draw(plan, 1, &mut stage);
            self.stages.push(stage);
        }
        self.stages.len()
    }

    pub(crate) fn into_text(self) -> String {
        self.stages.concat()
    }
}

fn draw(plan: &Plan, depth: usize, text: &mut String) {
    let line = displayable(&**plan).one_line().to_string();
    let line = line.trim_end();
    if !line.is_empty() {
        text.extend(["  ".repeat(depth), crate::print::visible(line).into_owned(), "\n".to_owned()]);
    }
    let within = as_leaf::<Input>(plan).into_iter().flat_map(|input| &input.within);
    for child in plan.children().into_iter().chain(within) {
        draw(child, depth + usize::from(!line.is_empty()), text);
    }
}
