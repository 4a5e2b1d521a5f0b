//! Handing a rewritten query to DataFusion's planner, with the tables and functions that it may name.

use std::cell::RefCell;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Column, DFSchema, Result, ScalarValue, TableReference};
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::logical_expr::planner::{
    ContextProvider, ExprPlanner, PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
    TypePlanner,
};
use datafusion::logical_expr::{
    AggregateUDF, Expr, HigherOrderUDF, LogicalPlan, ScalarUDF, TableSource, WindowUDF,
};
use datafusion::sql::planner::SqlToRel;
use datafusion::sql::sqlparser::ast::{self, ExactNumberInfo, Statement, TableFactor};
use datafusion::sql::sqlparser::tokenizer::Token;

use super::naming::Spellings;
use super::rewrite::Rewriter;
use super::tokens::{parser, tokenize};
use super::{clauses, using};
use crate::block::batch_of;
use crate::engine::ENGINE;
use crate::error::{Fallible, usage};
use crate::files::Format;
use crate::query::{Query, fold};
use crate::types::{TIMESTAMP, nullable, plain};

/// With a number after it, this names one of the DataFrames that a query is made from.
pub(crate) const INPUT: &str = "__frame_input_";

/// What a session knows by name.
pub(crate) trait Scope {
    fn table(&self, name: &[String]) -> Fallible<Query>;

    fn files(&self, format: Format, path: &str) -> Fallible<Query>;

    fn range(&self, start: i64, end: i64, step: i64) -> Fallible<Query>;

    fn function(&self, name: &str) -> Option<Arc<ScalarUDF>>;
}

pub(crate) fn plan(mut syntax: Box<ast::Query>, scope: &dyn Scope, inputs: &[&Query]) -> Fallible<Query> {
    let is_users = |name: &str| scope.function(name).is_some();
    let Rewriter { spellings, paths, .. } = Rewriter::rewrite(&mut syntax, &is_users)?;
    let plans = Inputs(inputs.iter().map(|input| input.plan.clone()).collect());
    let provider =
        Provider { scope: Some(scope), paths, inputs: [Arc::new(plans)], spellings: RefCell::new(spellings) };
    inputs.iter().for_each(|input| provider.learn(input));
    let plan = clauses::count_days_in_frames(
        SqlToRel::new(&provider).sql_statement_to_plan(Statement::Query(syntax))?,
    )?;

    let spellings = provider.spellings.into_inner();
    let name = |field: &FieldRef| {
        // DataFusion names a struct's member by its whole path, and numbers the repeated columns of a subquery.
        let name = field
            .name()
            .strip_suffix(']')
            .and_then(|path| path.rsplit('[').next())
            .filter(|_| !spellings.contains_key(field.name()));
        let name = name.map_or_else(|| field.name().clone(), fold);
        let first = name
            .rsplit_once(':')
            .filter(|(_, n)| n.parse::<u32>().is_ok())
            .and_then(|(first, _)| spellings.get(first));
        spellings.get(&name).or(first).cloned().unwrap_or(name)
    };
    let query = Query { names: plan.schema().fields().iter().map(name).collect(), plan };

    // What is made of this query knows a struct's member by the name that it shows, unless another column has that.
    let is_member = |column: &Column, name: &String| column.name.ends_with(']') && column.name != fold(name);
    let is_alone = |name: &String| query.names.iter().filter(|other| fold(other) == fold(name)).count() == 1;
    let renamed = |(column, name): (Column, &String)| {
        if is_member(&column, name) && is_alone(name) { Column::new_unqualified(fold(name)) } else { column }
    };
    let columns = query.columns().into_iter().zip(&*query.names).map(renamed).collect();
    query.relabelled(columns)
}

/// From text such as `id BIGINT, name STRING`.
pub(crate) fn parse_schema(text: &str) -> Fallible<Vec<FieldRef>> {
    let read = || {
        let mut tokens = tokenize(text, &[])?;
        tokens.retain(|token| token.token != Token::Colon);
        let mut parser = parser(tokens);
        let columns = parser.parse_comma_separated(|parser| parser.parse_column_def())?;
        parser.expect_token(&Token::EOF)?;
        let provider = Provider {
            scope: None,
            paths: Vec::new(),
            inputs: [Arc::new(Inputs(Vec::new()))],
            spellings: RefCell::default(),
        };
        Fallible::Ok(SqlToRel::new(&provider).build_schema(columns)?)
    };
    let schema = crate::engine::with_stack(read)
        .map_err(|failure| failure.context("in the schema, which is like `id BIGINT, name STRING`"))?;
    Ok(schema.fields().iter().map(|field| nullable(field.name(), plain(field.data_type()))).collect())
}

struct Provider<'a> {
    scope: Option<&'a dyn Scope>,
    paths: Vec<String>,
    inputs: [Arc<dyn RelationPlanner>; 1],
    spellings: RefCell<Spellings>,
}

impl Provider<'_> {
    fn learn(&self, table: &Query) {
        let mut spellings = self.spellings.borrow_mut();
        for (field, name) in table.plan.schema().fields().iter().zip(&*table.names) {
            spellings.entry(field.name().clone()).or_insert_with(|| name.clone());
        }
    }

    fn source(&self, find: impl FnOnce(&dyn Scope) -> Fallible<Query>) -> Result<Arc<dyn TableSource>> {
        let table = find(self.scope.ok_or_else(|| usage("no table can be named here"))?)?;
        self.learn(&table);
        Ok(provider_as_source(Arc::new(ViewTable::new(table.plan, None))))
    }
}

impl ContextProvider for Provider<'_> {
    fn get_table_source(&self, name: TableReference) -> Result<Arc<dyn TableSource>> {
        let format = name.schema().and_then(|format| Format::named(format).ok());
        match format.zip(name.table().parse().ok().and_then(|n: usize| self.paths.get(n))) {
            Some((format, path)) => self.source(|scope| scope.files(format, path)),
            None => self.source(|scope| scope.table(&name.to_vec())),
        }
    }

    fn get_table_function_source(&self, name: &str, arguments: Vec<Expr>) -> Result<Arc<dyn TableSource>> {
        let number = |argument: Expr| -> Fallible<i64> {
            let schema = DFSchema::empty();
            let value = ENGINE.create_physical_expr(argument, &schema)?.evaluate(&batch_of(
                schema.inner().clone(),
                Vec::new(),
                1,
            )?)?;
            Ok(ScalarValue::try_from_array(&value.into_array(1)?, 0)?
                .cast_to(&DataType::Int64)?
                .try_into()?)
        };
        self.source(|scope| match (name, &arguments.into_iter().map(number).collect::<Fallible<Vec<_>>>()) {
            ("range", Ok(numbers)) if (1..=3).contains(&numbers.len()) => match numbers[..] {
                [start, end, step] => scope.range(start, end, step),
                [start, end] => scope.range(start, end, 1),
                _ => scope.range(0, numbers[0], 1),
            },
            _ => Err(usage("the only function that gives a table is range(END), or range(START, END [, STEP]), of whole numbers")),
        })
    }

    fn get_expr_planners(&self) -> &[Arc<dyn ExprPlanner>] {
        ENGINE.expr_planners()
    }

    fn get_relation_planners(&self) -> &[Arc<dyn RelationPlanner>] {
        &self.inputs
    }

    fn get_type_planner(&self) -> Option<Arc<dyn TypePlanner>> {
        Some(Arc::new(Types))
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        self.scope
            .and_then(|scope| scope.function(name))
            .or_else(|| ENGINE.scalar_functions().get(name).cloned())
    }

    fn get_higher_order_meta(&self, name: &str) -> Option<Arc<HigherOrderUDF>> {
        ENGINE.higher_order_functions().get(name).cloned()
    }

    fn get_aggregate_meta(&self, name: &str) -> Option<Arc<AggregateUDF>> {
        ENGINE.aggregate_functions().get(name).cloned()
    }

    fn get_window_meta(&self, name: &str) -> Option<Arc<WindowUDF>> {
        ENGINE.window_functions().get(name).cloned()
    }

    fn get_variable_type(&self, _: &[String]) -> Option<DataType> {
        None
    }

    fn options(&self) -> &ConfigOptions {
        ENGINE.config_options()
    }

    fn udf_names(&self) -> Vec<String> {
        // These are for suggestions, so those that only rewritten statements call are left out.
        let own: Vec<_> = super::functions().collect();
        let names =
            ENGINE.scalar_functions().keys().filter(|name| !own.iter().any(|own| own.name() == *name));
        names.cloned().chain(super::calls::names()).collect()
    }

    fn higher_order_function_names(&self) -> Vec<String> {
        ENGINE.higher_order_functions().keys().cloned().collect()
    }

    fn udaf_names(&self) -> Vec<String> {
        ENGINE.aggregate_functions().keys().cloned().collect()
    }

    fn udwf_names(&self) -> Vec<String> {
        ENGINE.window_functions().keys().cloned().collect()
    }
}

/// Unlike a view, an input keeps the tables that its columns came from.
#[derive(Debug)]
struct Inputs(Vec<LogicalPlan>);

impl RelationPlanner for Inputs {
    fn plan_relation(
        &self,
        relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        if let TableFactor::Table { name, alias, .. } = &relation
            && let Some(plan) =
                name.to_string().strip_prefix(INPUT).and_then(|n| self.0.get(n.parse::<usize>().ok()?))
        {
            return Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(
                plan.clone(),
                alias.clone(),
            ))));
        }
        Ok(match using::plan(&relation, context)? {
            Some(plan) => RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, None))),
            None => RelationPlanning::Original(Box::new(relation)),
        })
    }
}

#[derive(Debug)]
struct Types;

impl TypePlanner for Types {
    fn plan_type_field(&self, written: &ast::DataType) -> Result<Option<FieldRef>> {
        use ast::DataType as Sql;
        let data_type = match written {
            Sql::Timestamp(..) | Sql::TimestampNtz(_) => TIMESTAMP,
            Sql::Binary(_) => DataType::Binary,
            Sql::Decimal(ExactNumberInfo::None) | Sql::Numeric(ExactNumberInfo::None) => {
                DataType::Decimal128(10, 0)
            }
            Sql::Custom(name, _) => match &*fold(&name.to_string()) {
                "byte" => DataType::Int8,
                "short" => DataType::Int16,
                "timestamp_ltz" => TIMESTAMP,
                _ => return Ok(None),
            },
            _ => return Ok(None),
        };
        Ok(Some(Arc::new(Field::new("", data_type, true))))
    }
}
