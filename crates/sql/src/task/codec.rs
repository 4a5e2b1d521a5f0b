//! Sending a piece of a plan to tasks.
//!
//! On the driver, its leaves stand for datasets of many partitions. In a task each is one stream, so every operator
//! there sees a single partition.

use std::any::Any;
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::ScalarUDF;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use firesteel::{Broadcast, Rdd};
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Shared;
use super::pump::Requests;
use crate::block::{Block, Packed, relabel};
use crate::engine::{NATIVE_FUNCTIONS, Plan};
use crate::error::{Failure, Fallible, bug, usage};
use crate::leaf::{as_leaf, stream_plan};
use crate::stages::{Input, Origin};
use crate::udf::UserFunction;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Shipped {
    plan: Bytes,
    /// Each with its schema.
    leaves: Vec<(Slot, Packed)>,
}

#[derive(Clone, Serialize, Deserialize)]
enum Slot {
    Dataset(usize),
    Broadcast(Broadcast<Vec<Block>>),
}

/// What a plan needs beside itself.
#[derive(Default)]
pub(crate) struct Cargo {
    pub(crate) datasets: Vec<Rdd<Block>>,
    pub(crate) functions: HashMap<u64, Arc<ScalarUDF>>,
}

impl Shipped {
    pub(crate) fn of(plan: &Plan) -> Fallible<(Self, Cargo)> {
        let codec = Codec::default();
        let plan = physical_plan_to_bytes_with_extension_codec(plan.clone(), &codec)?;
        Ok((Self { plan, leaves: codec.leaves.into_inner() }, codec.cargo.into_inner()))
    }

    /// Its datasets are read by asking `requests`.
    pub(super) fn receive(self, shared: &Shared, requests: &Requests) -> Fallible<Plan> {
        let open = |(slot, schema): (Slot, Packed)| {
            let blocks: BoxStream<'static, Block> = match slot {
                Slot::Dataset(input) => requests.blocks_of(input).boxed(),
                Slot::Broadcast(blocks) => {
                    stream::iter((0..blocks.len()).map(move |n| blocks[n].clone())).boxed()
                }
            };
            let schema = schema.unpack()?.0.schema();
            let labels = schema.clone();
            let batches = blocks.map(move |block| Ok(relabel(block.0, &labels)?));
            Ok(stream_plan(Box::pin(RecordBatchStreamAdapter::new(schema, batches))))
        };
        let codec = Codec {
            received: self.leaves.into_iter().map(open).collect::<Fallible<_>>()?,
            cargo: Mutex::new(Cargo { datasets: Vec::new(), functions: shared.functions.borrow().clone() }),
            leaves: Mutex::default(),
        };
        physical_plan_from_bytes_with_extension_codec(&self.plan, &shared.services, &codec).map_err(|error| {
            if error.to_string().contains("recursion limit") {
                usage("an expression nests too deeply to be sent to executors: `cache` a DataFrame part of the way")
            } else {
                Failure::from(error)
            }
        })
    }

    /// A plan that reads nothing, and only carries expressions.
    pub(crate) fn receive_expressions(self, shared: &Shared) -> Fallible<Plan> {
        self.receive(shared, &Requests::new())
    }
}

#[derive(Default)]
struct Codec {
    leaves: Mutex<Vec<(Slot, Packed)>>,
    cargo: Mutex<Cargo>,
    received: Vec<Plan>,
}

/// Marks one of [`NATIVE_FUNCTIONS`]. A user's function is sent as its id, and any other by name alone.
const NATIVE: &[u8] = b"n";

impl PhysicalExtensionCodec for Codec {
    fn try_encode(
        &self,
        node: Plan,
        bytes: &mut Vec<u8>,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let input = as_leaf::<Input>(&node)
            .ok_or_else(|| usage(format!("{} cannot run on executors", node.name())))?;
        let slot = match &input.origin {
            Origin::Broadcast(blocks) => Slot::Broadcast(blocks.clone()),
            Origin::Dataset(blocks) => {
                let datasets = &mut self.cargo.lock().datasets;
                datasets.push(blocks.clone());
                Slot::Dataset(datasets.len() - 1)
            }
        };
        let mut leaves = self.leaves.lock();
        bytes.extend((leaves.len() as u64).to_le_bytes());
        leaves.push((slot, Packed::of(&Block::empty(node.schema()).0)?));
        Ok(())
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        _: &[Plan],
        _: &TaskContext,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        let leaf = number(bytes).and_then(|n| self.received.get(n as usize));
        Ok(leaf.cloned().ok_or_else(|| bug("a plan lacks an input"))?)
    }

    fn try_encode_udf(&self, function: &ScalarUDF, bytes: &mut Vec<u8>) -> Result<()> {
        let type_of = |function: &ScalarUDF| (&**function.inner() as &dyn Any).type_id();
        if let Some(own) = UserFunction::of(function) {
            bytes.extend(own.id.to_le_bytes());
            self.cargo.lock().functions.insert(own.id, Arc::new(function.clone()));
        } else if NATIVE_FUNCTIONS
            .get(function.name())
            .is_some_and(|native| type_of(native) == type_of(function))
        {
            bytes.extend(NATIVE);
        }
        Ok(())
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        let function = match number(bytes) {
            Some(id) => self.cargo.lock().functions.get(&id).cloned(),
            None => NATIVE_FUNCTIONS.get(name).cloned(),
        };
        Ok(function.ok_or_else(|| usage(format!("the function `{name}` cannot run on executors")))?)
    }
}

fn number(bytes: &[u8]) -> Option<u64> {
    bytes.try_into().ok().map(u64::from_le_bytes)
}

impl fmt::Debug for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Codec").finish_non_exhaustive()
    }
}
