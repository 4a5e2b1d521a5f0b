//! A job's stages as a picture: data flows down through a stage, and to the right through a shuffle.

use std::collections::HashMap;

use firesteel_history::{Job, Operation, PlannedStage};
use maud::{Markup, html};

use super::stages::state_without_attempt;
use super::view::{View, location, operation, site_text, status_name};
use crate::format::counted;
use crate::html::tone;

const MARGIN: usize = 16;
const STAGE_WIDTH: usize = 228;
const STAGE_HEAD: usize = 50;
const PADDING: usize = 14;
const COLUMN_GAP: usize = 64;
const NODE_HEIGHT: usize = 40;
const NODE_GAP: usize = 18;
const NOTE_HEIGHT: usize = 20;
/// What fits in a node.
const LABEL_CHARS: usize = 30;

struct Placed<'a> {
    stage: &'a PlannedStage,
    x: usize,
    y: usize,
}

impl Placed<'_> {
    fn node_top(&self, position: usize) -> usize {
        self.y
            + STAGE_HEAD
            + usize::from(self.stage.abridged) * NOTE_HEIGHT
            + position * (NODE_HEIGHT + NODE_GAP)
    }

    fn bottom(&self) -> usize {
        self.node_top(self.stage.operations.len().max(1)) - NODE_GAP + PADDING
    }

    fn position(&self, dataset: u32) -> Option<usize> {
        self.stage.operations.iter().position(|node| node.dataset == dataset)
    }
}

/// Each stage stands one column to the left of the furthest that reads it.
fn place(job: &Job) -> HashMap<u32, Placed<'_>> {
    // A stage's id is above those of its parents, so this sees readers first.
    let mut stages: Vec<_> = job.stages.iter().collect();
    stages.sort_by_key(|stage| std::cmp::Reverse(stage.id));
    let mut depths = HashMap::<u32, usize>::new();
    for stage in &stages {
        let depth = *depths.entry(stage.id).or_default();
        for &parent in stage.operations.iter().flat_map(|node| &node.parent_stages) {
            depths.entry(parent).and_modify(|known| *known = (depth + 1).max(*known)).or_insert(depth + 1);
        }
    }
    let columns = stages.iter().map(|stage| depths[&stage.id] + 1).max().unwrap_or(1);
    let mut free_from = vec![MARGIN; columns];
    let mut placed = HashMap::new();
    for stage in stages.iter().rev() {
        let column = columns - 1 - depths[&stage.id];
        let it = Placed { stage, x: MARGIN + column * (STAGE_WIDTH + COLUMN_GAP), y: free_from[column] };
        free_from[column] = it.bottom() + MARGIN;
        placed.insert(stage.id, it);
    }
    placed
}

pub(super) fn picture(view: &View<'_>, job: &Job) -> Markup {
    let placed = place(job);
    let in_order = || job.stages.iter().filter_map(|stage| placed.get(&stage.id));
    let width = in_order().map(|it| it.x + STAGE_WIDTH + MARGIN).max().unwrap_or(0);
    let height = in_order().map(|it| it.bottom() + MARGIN).max().unwrap_or(0);
    let parents =
        || job.stages.iter().flat_map(|stage| &stage.operations).flat_map(|node| &node.parent_stages);
    html! { section {
        h2 { "Plan" }
        div.panel { svg.dag width=(width) height=(height) role="img" aria-label="The stages of the job" {
            marker #arrow viewBox="0 0 8 8" refX="7" refY="4" markerWidth="8" markerHeight="8" markerUnits="userSpaceOnUse" orient="auto" {
                path d="M0 0L8 4L0 8z" {}
            }
            @for reader in in_order() { (shuffles(reader, &placed)) }
            @for it in in_order() { (stage(view, job, it)) }
        } }
        p.caption {
            "Orange arrows are shuffles, and green operations are cached. A skipped stage's output was there already."
            @if parents().any(|parent| !placed.contains_key(parent)) { " Earlier stages are not shown." }
        }
    } }
}

fn stage(view: &View<'_>, job: &Job, it: &Placed<'_>) -> Markup {
    let latest = view.history.attempts_for(job, it.stage.id).next_back();
    let state = latest
        .map_or_else(|| state_without_attempt(job, it.stage), |attempt| status_name(attempt.stage.status()));
    let left = it.x + PADDING;
    let frame = html! {
        rect x=(it.x) y=(it.y) width=(STAGE_WIDTH) height=(it.bottom() - it.y) rx="8" {}
        text.title x=(left) y=(it.y + 22) { "Stage " (it.stage.id) }
        text.faint x=(left) y=(it.y + 38) { (counted(it.stage.partitions, "partition")) ", " (state.to_lowercase()) }
        @if it.stage.abridged { text.faint x=(left) y=(it.y + STAGE_HEAD + 10) { "… and earlier operations" } }
    };
    html! { g class={ "stage " (tone(state)) } {
        @if let Some(attempt) = latest { a href=(view.stage_url(attempt.id())) { (frame) } } @else { (frame) }
        @for (position, node) in it.stage.operations.iter().enumerate() {
            @let top = it.node_top(position);
            @for from in node.inputs.iter().filter_map(|&input| it.position(input)) { (narrow(it, from, position)) }
            @if !node.parent_stages.is_empty() {
                path.shuffle d={ "M" (it.x) " " (top + NODE_HEIGHT / 2) "H" (left) } marker-end="url(#arrow)" {}
            }
            (operation_node(node, left, top))
        }
    } }
}

fn operation_node(node: &Operation, left: usize, top: usize) -> Markup {
    let (site, is_cached) = (node.site.as_ref(), !node.storage_level.is_empty());
    html! { g.operation.cached[is_cached] {
        title { (site_text(site)) @if is_cached { " [" (node.storage_level) "]" } }
        rect x=(left) y=(top) width=(STAGE_WIDTH - 2 * PADDING) height=(NODE_HEIGHT) rx="5" {}
        text x=(left + 10) y=(top + 17) { (operation(site)) }
        text.faint x=(left + 10) y=(top + 32) { (end_of(&location(site))) }
    } }
}

/// The file's name and the line matter most.
fn end_of(path: &str) -> String {
    let Some((start, _)) = path.char_indices().nth_back(LABEL_CHARS) else { return path.to_owned() };
    let end = &path[start..];
    format!("…{}", end.find('/').map_or(end, |slash| &end[slash..]))
}

fn narrow(it: &Placed<'_>, from: usize, to: usize) -> Markup {
    let path = if from + 1 == to {
        format!("M{} {}v{NODE_GAP}", it.x + STAGE_WIDTH / 2, it.node_top(from) + NODE_HEIGHT)
    } else {
        let (start, end) = (it.node_top(from) + NODE_HEIGHT / 2, it.node_top(to) + NODE_HEIGHT / 4);
        format!("M{} {start}h{turn}V{end}h-{turn}", it.x + STAGE_WIDTH - PADDING, turn = PADDING - 4)
    };
    html! { path d=(path) marker-end="url(#arrow)" {} }
}

/// From the last operation of each parent to the edge of `reader`. One that is further off is named instead, since its
/// line would seem to come from the stages that it passes.
fn shuffles(reader: &Placed<'_>, placed: &HashMap<u32, Placed<'_>>) -> Markup {
    let is_next_to = |parent: &Placed<'_>| parent.x + STAGE_WIDTH + COLUMN_GAP == reader.x;
    html! { @for (position, node) in reader.stage.operations.iter().enumerate() {
        @let (x, y) = (reader.x, reader.node_top(position) + NODE_HEIGHT / 2);
        @let parents = node.parent_stages.iter().filter_map(|id| placed.get(id));
        @for parent in parents.clone().filter(|parent| is_next_to(parent)) {
            @let (from, middle) = (parent.bottom() - PADDING - NODE_HEIGHT / 2, x - COLUMN_GAP / 2);
            path.shuffle d=(format!("M{} {from}C{middle} {from} {middle} {y} {x} {y}", x - COLUMN_GAP)) {}
        }
        @for (n, parent) in parents.filter(|parent| !is_next_to(parent)).enumerate() {
            text.faint x=(x.saturating_sub(4)) y=(y + 4 + 12 * n) text-anchor="end" { "stage " (parent.stage.id) }
        }
    } }
}
