//! The workspace's binaries, built on demand.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// The root of the checkout.
pub fn workspace_root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Any binary of the workspace, such as `word-count`, built from the current source.
pub fn binary(name: &str) -> PathBuf {
    let path = directory().join(name);
    assert!(path.is_file(), "the workspace has no binary named {name}");
    path
}

/// A library of the workspace, for `rustc --extern`. Its dependencies are in `deps/` beside it.
pub fn library(name: &str) -> PathBuf {
    directory().join(format!("lib{name}.rlib"))
}

pub(crate) fn directory() -> &'static Path {
    static BUILT: LazyLock<Result<PathBuf, String>> = LazyLock::new(build);
    BUILT.as_deref().unwrap_or_else(|errors| panic!("cannot build the workspace's binaries:\n{errors}"))
}

/// `cargo test` builds only the binaries of a test's own package. Asking for the whole workspace, in the same
/// profile and directory, selects the same features and so reuses every library that it has compiled.
fn build() -> Result<PathBuf, String> {
    let test = env::current_exe().unwrap();
    let directory =
        test.ancestors().skip(1).find(|dir| !dir.ends_with("deps")).expect("it runs from TARGET/PROFILE");
    // CI has just built them, and lints while the tests run. Asking cargo would mean waiting for that.
    if env::var_os("FIRESTEEL_BINARIES_ARE_BUILT").is_some() {
        return Ok(directory.to_owned());
    }
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(workspace_root()).args(["build", "--quiet", "--workspace", "--lib", "--bins"]);
    cargo.arg("--target-dir").arg(directory.parent().unwrap());
    if !directory.ends_with("debug") {
        cargo.arg("--profile").arg(directory.file_name().unwrap());
    }
    // Cargo sets these for a test, and a build script that watches one would run again.
    for (name, _) in env::vars_os() {
        if ["CARGO_MANIFEST_", "CARGO_PKG_"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            cargo.env_remove(name);
        }
    }
    let output = cargo.output().map_err(|error| error.to_string())?;
    if output.status.success() {
        Ok(directory.to_owned())
    } else {
        Err(String::from_utf8_lossy(&output.stderr).into_owned())
    }
}
