//! The tables and views that have names. None outlives the application.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::error::{Fallible, usage};
use crate::frame::Cached;
use crate::query::Query;

pub(crate) const GLOBAL_TEMP: &str = "global_temp";
const DEFAULT: &str = "default";
/// The database of a session's temporary views.
const TEMPORARY: &str = "";

/// A database and a name, in lower case.
pub(crate) type Key = (String, String);

#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) query: Query,
    /// Read in its place.
    pub(crate) cached: Option<Cached>,
    /// Set for a table that has no files of its own, and so can be added to. It is the separator of what is loaded.
    pub(crate) growable: Option<char>,
}

impl Entry {
    pub(crate) fn of(query: Query) -> Self {
        Self { query, cached: None, growable: None }
    }
}

#[derive(Default)]
struct Shelf {
    databases: BTreeSet<String>,
    entries: BTreeMap<Key, Entry>,
}

pub(crate) struct Catalog {
    /// With the sessions that are made from this one.
    shared: Arc<Mutex<Shelf>>,
    own: Mutex<Shelf>,
    database: Mutex<String>,
}

impl Catalog {
    pub(crate) fn new() -> Self {
        let databases = [DEFAULT, GLOBAL_TEMP].map(str::to_owned).into();
        Self::sharing(Arc::new(Mutex::new(Shelf { databases, entries: BTreeMap::new() })))
    }

    pub(crate) fn sibling(&self) -> Self {
        Self::sharing(self.shared.clone())
    }

    fn sharing(shared: Arc<Mutex<Shelf>>) -> Self {
        Self { shared, own: Mutex::default(), database: Mutex::new(DEFAULT.to_owned()) }
    }

    fn shelf(&self, key: &Key) -> &Mutex<Shelf> {
        if key.0 == TEMPORARY { &self.own } else { &self.shared }
    }

    /// Where something new of this name goes.
    pub(crate) fn key_for(&self, name: &[String], is_temporary: bool) -> Fallible<Key> {
        match name {
            [name] if is_temporary => Ok((TEMPORARY.to_owned(), name.clone())),
            [name] => Ok((self.database.lock().clone(), name.clone())),
            [database, name] => self.check_database(database).map(|()| (database.clone(), name.clone())),
            _ => Err(usage(format!(
                "`{}` is no name for a table: write TABLE or DATABASE.TABLE",
                name.join(".")
            ))),
        }
    }

    /// A temporary view hides a table of the same name.
    pub(crate) fn find(&self, name: &[String]) -> Fallible<(Key, Entry)> {
        for key in [self.key_for(name, true)?, self.key_for(name, false)?] {
            if let Some(entry) = self.get(&key) {
                return Ok((key, entry));
            }
        }
        let known: Vec<String> = self.keys().iter().take(100).map(shown).collect();
        let known = if known.is_empty() {
            "There are none yet".to_owned()
        } else {
            format!("There are {}", known.join(", "))
        };
        Err(usage(format!("there is no table or view `{}`. {known}", name.join("."))))
    }

    pub(crate) fn get(&self, key: &Key) -> Option<Entry> {
        self.shelf(key).lock().entries.get(key).cloned()
    }

    pub(crate) fn check_free(&self, key: &Key) -> Fallible<()> {
        self.get(key).map_or(Ok(()), |_| Err(taken(key)))
    }

    pub(crate) fn put(&self, key: Key, entry: Entry, replace: bool) -> Fallible<()> {
        let entries = &mut self.shelf(&key).lock().entries;
        if !replace && entries.contains_key(&key) {
            return Err(taken(&key));
        }
        entries.insert(key, entry);
        Ok(())
    }

    /// As one step, so that no other thread's change is lost.
    pub(crate) fn change(&self, key: &Key, change: impl FnOnce(&mut Entry) -> Fallible<()>) -> Fallible<()> {
        self.shelf(key)
            .lock()
            .entries
            .get_mut(key)
            .map_or_else(|| Err(usage(format!("`{}` has been dropped", shown(key)))), change)
    }

    pub(crate) fn remove(&self, key: &Key) {
        self.shelf(key).lock().entries.remove(key);
    }

    pub(crate) fn keys(&self) -> Vec<Key> {
        [&*self.shared, &self.own]
            .into_iter()
            .flat_map(|shelf| shelf.lock().entries.keys().cloned().collect::<Vec<_>>())
            .collect()
    }

    pub(crate) fn create_database(&self, name: &str, if_absent: bool) -> Fallible<()> {
        let is_new = !name.is_empty() && self.shared.lock().databases.insert(name.to_owned());
        if is_new || if_absent { Ok(()) } else { Err(usage(format!("the database `{name}` already exists"))) }
    }

    pub(crate) fn use_database(&self, name: &str) -> Fallible<()> {
        self.check_database(name).map(|()| name.clone_into(&mut self.database.lock()))
    }

    fn check_database(&self, name: &str) -> Fallible<()> {
        let is_known = self.shared.lock().databases.contains(name);
        if is_known {
            Ok(())
        } else {
            Err(usage(format!("there is no database `{name}`: make it with CREATE DATABASE")))
        }
    }
}

fn shown((database, name): &Key) -> String {
    if [TEMPORARY, DEFAULT].contains(&&**database) { name.clone() } else { format!("{database}.{name}") }
}

fn taken(key: &Key) -> crate::error::Failure {
    usage(format!("`{}` already exists: drop it, replace it, or choose another name", shown(key)))
}
