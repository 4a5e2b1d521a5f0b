//! Gives a binary that is started directly the surroundings that the scripts in `sbin/` give it.

use std::convert::Infallible;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::{env, fs};

use firesteel_conf::conf_dir;

use crate::daemon::Result;

/// Spark's name for it. The scripts set it too.
const LOADED: &str = "SPARK_ENV_LOADED";

/// Any of these makes the working directory an installation.
const CONF_FILES: [&str; 3] = ["conf/spark-defaults.conf", "conf/spark-env.sh", "conf/credential.pem"];

/// Sources the file `$1` as `sbin/lib/environment.sh` does, and runs the other arguments. The file can change
/// neither the job's arguments nor its directory, and has no part in its input and output.
const SOURCE_AND_RUN: &str = r#"
    firesteel_start=("$PWD" "${@:2}")
    set -a -- "$1"
    if [[ $(<"$1") == *$'\r'* ]]; then eval "$(tr -d '\r' <"$1")"; else source "$1"; fi </dev/null >&2
    cd -- "${firesteel_start[0]}" 2>/dev/null
    exec "${firesteel_start[@]:1}"
"#;

/// Points `SPARK_HOME` at the binary's own installation if nothing else names one, and loads `spark-env.sh`, for
/// which the process starts again under the same id. Exits if that fails.
///
/// Call it first in `main`.
pub fn enter() {
    if let Err(error) = try_enter() {
        eprintln!("error: {error}");
        process::exit(1);
    }
}

fn try_enter() -> Result<()> {
    let is_named = is_set("SPARK_HOME") || is_set("SPARK_CONF_DIR");
    let is_here = !is_named && CONF_FILES.iter().any(|file| Path::new(file).exists());
    if !is_named
        && !is_here
        && let Some(home) = own_installation()
    {
        set_home(&home)?;
    }

    let file = conf_dir().join("spark-env.sh");
    if is_set(LOADED) || !file.is_file() {
        return Ok(());
    }
    if is_here && ![0, rustix::process::geteuid().as_raw()].contains(&fs::symlink_metadata(&file)?.uid()) {
        let problem = "./conf/spark-env.sh is another user's, and would run as you";
        return Err(
            format!("{problem}: if you trust it, set SPARK_CONF_DIR=conf, or else name your own").into()
        );
    }
    // The file may use SPARK_HOME.
    let home = if is_here { env::current_dir().ok() } else { own_installation() };
    let Err(error) = restart_after(&file, home.filter(|_| !is_set("SPARK_HOME")));
    Err(format!("cannot load {}: {error}. That needs bash on the PATH", file.display()).into())
}

fn restart_after(file: &Path, home: Option<PathBuf>) -> Result<Infallible> {
    let mut bash = Command::new("bash");
    bash.args(["--norc", "-c", SOURCE_AND_RUN, "firesteel"]).arg(file);
    bash.arg(env::current_exe()?).args(env::args_os().skip(1));
    Err(bash.env(LOADED, "1").envs(home.map(|home| ("SPARK_HOME", home))).exec().into())
}

/// The directory above a tarball's `bin`, or above a checkout's `target`. Links to the binary are followed.
fn own_installation() -> Option<PathBuf> {
    let binary = env::current_exe().ok()?;
    let holder =
        binary.ancestors().skip(1).take(3).find(|dir| dir.ends_with("bin") || dir.ends_with("target"))?;
    holder.parent().filter(|home| home.join("sbin/lib/environment.sh").is_file()).map(Path::to_owned)
}

#[expect(unsafe_code, reason = "the safe way is to start the process again, which every job would wait for")]
fn set_home(home: &Path) -> Result<()> {
    if fs::read_dir("/proc/self/task")?.count() > 1 {
        return Err(format!("cannot set SPARK_HOME once threads run: set it to {}", home.display()).into());
    }
    // SAFETY: there is no other thread that could be reading the environment.
    unsafe { env::set_var("SPARK_HOME", home) };
    Ok(())
}

/// As in a shell script, an empty variable is an unset one.
fn is_set(name: &str) -> bool {
    env::var_os(name).is_some_and(|value| !value.is_empty())
}
