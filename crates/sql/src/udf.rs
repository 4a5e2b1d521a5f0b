//! SQL functions that are Rust closures.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{fmt, iter};

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, UInt32Array, new_empty_array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::{filter, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use firesteel::{Data, Function, Rdd};

use self::sealed::{Apply, Arguments, Columns};
use crate::block::Block;
use crate::error::{Fallible, usage};
use crate::records::Mapping;
use crate::task::Shared;

/// A closure of one to four arguments that can be a SQL function: see [`Session::register_function`].
///
/// `Signature` stands for the types of its arguments and its result, and is always inferred.
///
/// [`Session::register_function`]: crate::Session::register_function
pub trait ScalarFunction<S, Signature>: Apply<S, Signature> + Function + Sync {}

impl<S, Signature, F: Apply<S, Signature> + Function + Sync> ScalarFunction<S, Signature> for F {}

mod sealed {
    use super::{ArrayRef, Data};

    pub struct Columns(pub(super) Vec<ArrayRef>);

    pub trait Arguments: Sized {
        /// Whether each is an `Option`.
        fn optional() -> firesteel::Result<Vec<bool>>;

        fn rows_of(columns: &Columns) -> firesteel::Result<Vec<Self>>;
    }

    pub trait Apply<S, Signature> {
        type Arguments: Arguments;
        type Output: Data;

        fn apply(&self, value: &S, arguments: Self::Arguments) -> Self::Output;
    }
}

macro_rules! arity {
    ($($type:ident $value:ident $n:tt),+) => {
        impl<$($type: Data),+> Arguments for ($($type,)+) {
            fn optional() -> firesteel::Result<Vec<bool>> {
                Ok(vec![$(Mapping::<$type>::new()?.is_optional()),+])
            }

            fn rows_of(columns: &Columns) -> firesteel::Result<Vec<Self>> {
                $(let mut $value = Mapping::<$type>::new()?.values_of(&columns.0[$n], &format!("argument {}", $n + 1))?.into_iter();)+
                Ok(iter::from_fn(|| Some(($($value.next()?,)+))).collect())
            }
        }

        impl<F: Fn($($type),+) -> R, $($type: Data,)+ R: Data> Apply<(), (($($type,)+), R)> for F {
            type Arguments = ($($type,)+);
            type Output = R;

            fn apply(&self, (): &(), ($($value,)+): Self::Arguments) -> R {
                self($($value),+)
            }
        }

        impl<F: Fn(&S, $($type),+) -> R, S, $($type: Data,)+ R: Data> Apply<S, (S, ($($type,)+), R)> for F {
            type Arguments = ($($type,)+);
            type Output = R;

            fn apply(&self, value: &S, ($($value,)+): Self::Arguments) -> R {
                self(value, $($value),+)
            }
        }
    };
}
arity!(A a 0);
arity!(A a 0, B b 1);
arity!(A a 0, B b 1, C c 2);
arity!(A a 0, B b 1, C c 2, D d 3);

type Call = dyn Fn(Vec<ArrayRef>) -> Fallible<ArrayRef> + Send + Sync;
type Attach = dyn Fn(&Rdd<Block>) -> Rdd<Block> + Send + Sync;

pub(crate) struct UserFunction {
    pub(crate) id: u64,
    name: String,
    signature: Signature,
    result: DataType,
    optional: Vec<bool>,
    call: Box<Call>,
    attach: Box<Attach>,
}

impl UserFunction {
    pub(crate) fn create<S: Data, M, F: ScalarFunction<S, M>>(
        name: String,
        value: S,
        f: F,
    ) -> Fallible<ScalarUDF> {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self::with_id(NEXT.fetch_add(1, Ordering::Relaxed), name, value, f)
    }

    fn with_id<S: Data, M, F: ScalarFunction<S, M>>(
        id: u64,
        name: String,
        value: S,
        f: F,
    ) -> Fallible<ScalarUDF> {
        let (optional, results) = (F::Arguments::optional()?, Mapping::<F::Output>::new()?);
        let shipped = (id, name.clone(), value.clone());
        // The engine can send a closure only as part of an operation, so this one rides on the task's input.
        let attach = move |blocks: &Rdd<Block>| {
            blocks.try_map_partitions_with(shipped.clone(), move |(id, name, value), blocks| {
                let shared = Shared::current()?;
                shared.functions.borrow_mut().insert(id, Arc::new(Self::with_id(id, name, value, f)?));
                Fallible::Ok(blocks.inspect(move |_| {
                    // The function is known for as long as this is held.
                    let _held = &shared;
                }))
            })
        };
        Ok(ScalarUDF::new_from_impl(Self {
            id,
            name,
            signature: Signature::any(optional.len(), Volatility::Immutable),
            result: results.data_type(),
            optional,
            call: Box::new(move |columns| {
                let rows = F::Arguments::rows_of(&Columns(columns))?;
                results.to_array(&rows.into_iter().map(|row| f.apply(&value, row)).collect::<Vec<_>>())
            }),
            attach: Box::new(attach),
        }))
    }

    pub(crate) fn of(function: &ScalarUDF) -> Option<&Self> {
        function.inner().downcast_ref()
    }

    /// The same blocks, from tasks that know this function.
    pub(crate) fn attach_to(&self, blocks: &Rdd<Block>) -> Rdd<Block> {
        (self.attach)(blocks)
    }

    /// A row gives NULL, without a call, if it has NULL for an argument that is no `Option`.
    fn call_where_possible(&self, columns: Vec<ArrayRef>) -> Fallible<ArrayRef> {
        let required = columns.iter().zip(&self.optional).filter(|(_, is_optional)| !**is_optional);
        let nulls = required
            .fold(None, |all, (column, _)| NullBuffer::union(all.as_ref(), column.logical_nulls().as_ref()));
        let Some(nulls) = nulls.filter(|nulls| nulls.null_count() > 0) else { return (self.call)(columns) };
        let complete = BooleanArray::new(nulls.inner().clone(), None);
        let results =
            (self.call)(columns.iter().map(|column| filter(column, &complete)).collect::<Result<_, _>>()?)?;
        let mut next = 0..;
        let places: UInt32Array =
            nulls.iter().map(|is_complete| if is_complete { next.next() } else { None }).collect();
        Ok(take(&results, &places, None)?)
    }
}

impl ScalarUDFImpl for UserFunction {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        if arguments.len() != self.optional.len() {
            return Err(usage(format!("`{}` takes {} arguments", self.name, self.optional.len())).into());
        }
        // With no rows, this only checks the types.
        (self.call)(arguments.iter().map(new_empty_array).collect())
            .map_err(|failure| failure.context(format_args!("`{}`", self.name)))?;
        Ok(self.result.clone())
    }

    /// The closure runs only in tasks, where a panic is an error and side files are at hand.
    fn should_evaluate_const(&self, _: &[&ScalarValue]) -> bool {
        false
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let columns =
            call.args.iter().map(|argument| argument.to_array(call.number_rows)).collect::<Result<_>>()?;
        let results = self
            .call_where_possible(columns)
            .map_err(|failure| failure.context(format_args!("`{}`", self.name)))?;
        Ok(ColumnarValue::Array(results))
    }
}

impl PartialEq for UserFunction {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for UserFunction {}

impl Hash for UserFunction {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}

impl fmt::Debug for UserFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
