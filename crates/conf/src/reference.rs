//! Keeps the tables of `docs/settings.md` equal to the registry.

use std::fs;
use std::path::Path;

use crate::keys::SECTIONS;
use crate::registry::Spec;

const MARKER: &str = "<!-- Everything below is generated from crates/conf/src/keys.rs. -->\n";

fn row(spec: &Spec) -> String {
    let default = spec.default.filter(|text| !text.is_empty()).map(|text| format!("`{text}`"));
    let alias = spec.alias.map(|alias| format!(" Also spelled `{alias}`."));
    let variable = spec.variable.map(|variable| format!(" Environment: `{variable}`."));
    let [default, alias, variable] = [default, alias, variable].map(Option::unwrap_or_default);
    format!("| `{}` | {} | {default} | {}{alias}{variable} |\n", spec.name, spec.format, spec.doc.trim())
}

fn tables() -> String {
    let mut tables = String::new();
    for section in SECTIONS {
        tables += &format!("\n## {}\n\n", section.title);
        tables += "| Key | Type | Default | Meaning |\n| --- | --- | --- | --- |\n";
        tables.extend(section.specs.iter().map(row));
    }
    tables
}

#[test]
fn the_reference_page_is_current() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/settings.md");
    let page = fs::read_to_string(&path).unwrap();
    let (introduction, generated) = page.split_once(MARKER).expect("the page has lost its marker");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&path, [introduction, MARKER, &tables()].concat()).unwrap();
    } else {
        assert!(
            generated == tables(),
            "docs/settings.md is stale: run `UPDATE_DOCS=1 cargo test -p firesteel-conf`"
        );
    }
}
