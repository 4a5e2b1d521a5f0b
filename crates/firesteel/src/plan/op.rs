//! A function and its argument, with their types erased.

use std::any::Any;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::exec::At;
use crate::ship::Code;
use crate::{Error, Result, codec};

type Function<S, R> = fn(S, &At) -> Result<R>;
type Erased = fn(&[u8], &At) -> Result<Box<dyn Any>>;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Op {
    code: Code<Erased>,
    state: Bytes,
}

impl Op {
    /// Each task that runs it gets a copy of `state` of its own.
    pub(crate) fn new<S, R>(state: &S, function: Function<S, R>) -> Result<Self>
    where
        S: Serialize + DeserializeOwned,
        R: 'static,
    {
        let code: Erased = |state, at| {
            at.env.probing.set(at.probe);
            let (Code(function), state): (Code<Function<S, R>>, S) = codec::decode(state)?;
            Ok(Box::new(function(state, at)?))
        };
        Ok(Self { code: Code(code), state: codec::encode(&(Code(function), state))?.into() })
    }

    pub(crate) fn run<R: 'static>(&self, at: &At) -> Result<R> {
        let result = (self.code.0)(&self.state, at)?.downcast();
        result.map(|result| *result).map_err(|_| Error::bug("a plan joins operators of different types"))
    }
}
