//! The `firesteel-sql` command.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::process::{Child, Stdio};
use std::sync::{Arc, Mutex};

use firesteel::Result;
use firesteel_tests::{Cluster, Sandbox, binary, get_json, tests, wait_until};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

use crate::Test;

pub(crate) const TESTS: &[Test] = tests![
    it_prints_each_format,
    a_script_stops_at_its_first_error,
    at_a_terminal_on_a_cluster_ctrl_c_cancels_and_history_is_kept,
];

fn it_prints_each_format() -> Result<()> {
    let sandbox = Sandbox::new();
    sandbox.write("a=b.csv", "Name,n\nAda,1\n\"B;o\",\n");
    let run = |format: &str| {
        let arguments = ["--table", "t=a=b.csv", "--format", format, "-e", "-- all of it\nselect * from t"];
        sandbox.run(sandbox.command(binary("firesteel-sql")).args(arguments)).succeeded()
    };
    assert_eq!(
        run("table").stdout,
        "+----+----+\n|Name|   n|\n+----+----+\n|Ada |   1|\n|B;o |NULL|\n+----+----+\n"
    );
    assert_eq!(run("csv").stdout, "Name,n\nAda,1\nB;o,\n");
    let json = run("json");
    assert_eq!(
        (&*json.stdout, &*json.stderr),
        ("{\"Name\":\"Ada\",\"n\":1}\n{\"Name\":\"B;o\",\"n\":null}\n", "")
    );

    let mut piped = sandbox.command("bash");
    piped
        .args(["-c", "set -o pipefail; \"$0\" --format csv <<< 'select * from range(500000)' | head -2"])
        .arg(binary("firesteel-sql"));
    assert_eq!(sandbox.run(&mut piped).succeeded().stdout, "id\n0\n");
    Ok(())
}

fn a_script_stops_at_its_first_error() -> Result<()> {
    let sandbox = Sandbox::new();
    let script = "/* a; /* nested; */ comment */ CREATE TEMP VIEW v AS SELECT ';\\';' AS `a;b`;;\r\n\
                  -- it's; not a statement\r\nSELECT * FROM v;\r\n\r\nSELECT CAST(`a;b` AS INT) FROM v, range(2);\r\nSELECT 'never'";
    let wide: Vec<u8> = format!("\u{feff}{script}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let run = |arguments: &[&str]| sandbox.run(sandbox.command(binary("firesteel-sql")).args(arguments));
    for bytes in [format!("\u{feff}{script}").into_bytes(), wide] {
        sandbox.write("q.sql", bytes);
        let outcome =
            run(&["--format", "csv", "-f", "q.sql"]).failed_saying(&["line 5 of q.sql", "TRY_CAST"]);
        assert_eq!(outcome.stdout, "a;b\n;';\n");
        assert!(!outcome.stderr.contains(".rs"), "{}", outcome.stderr);
    }
    run(&["-f", "absent.sql"]).failed_saying(&["cannot read absent.sql"]);
    run(&["--table", "t=absent.csv", "-e", "select 1"]).failed_saying(&["--table t", "absent.csv"]);
    run(&["--table", "t.csv"]).failed_saying(&["NAME=PATH"]);
    Ok(())
}

/// A real terminal, which turns Ctrl-C into a signal.
struct Terminal {
    keys: File,
    screen: Arc<Mutex<String>>,
    child: Child,
}

impl Terminal {
    fn start(cluster: &Cluster) -> Self {
        let keys =
            File::from(openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap());
        grantpt(&keys).and_then(|()| unlockpt(&keys)).unwrap();
        let line = File::options()
            .read(true)
            .write(true)
            .open(ptsname(&keys, Vec::new()).unwrap().to_str().unwrap())
            .unwrap();
        let mut command = cluster.command("setsid");
        command
            .args(["--ctty", "--wait", "env", "--default-signal"])
            .arg(binary("firesteel-submit"))
            .args(["--master", cluster.url()]);
        command
            .args(["--conf", "spark.ui.enabled=true", "--conf", "spark.ui.port=0"])
            .arg(binary("firesteel-sql"));
        let [stdin, stdout, stderr] = [(); 3].map(|()| Stdio::from(line.try_clone().unwrap()));
        let child = command
            .env("HOME", cluster.path(""))
            .env("TERM", "xterm")
            .stdin(stdin)
            .stdout(stdout)
            .stderr(stderr)
            .spawn()
            .unwrap();
        let (screen, mut output) = (Arc::<Mutex<String>>::default(), keys.try_clone().unwrap());
        let shown = screen.clone();
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = output.read(&mut buffer) {
                shown.lock().unwrap().push_str(&String::from_utf8_lossy(&buffer[..count]));
            }
        });
        Self { keys, screen, child }
    }

    /// Gives what has appeared up to `text`, and forgets it.
    #[track_caller]
    fn expect(&self, text: &str) -> String {
        firesteel_tests::wait_for(&format!("the terminal shows `{text}`"), || {
            let mut screen = self.screen.lock().unwrap();
            let end = screen.find(text)? + text.len();
            Some(screen.drain(..end).collect())
        })
    }

    #[track_caller]
    fn at_prompt(&mut self, prompt: &str, keys: &str) {
        self.expect(prompt);
        self.keys.write_all(keys.as_bytes()).unwrap();
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the terminal shows: {:?}", self.screen.lock());
        }
        let _ = (self.keys.write_all(b"\x03\x04"), self.child.kill(), self.child.wait());
    }
}

fn at_a_terminal_on_a_cluster_ctrl_c_cancels_and_history_is_kept() -> Result<()> {
    let cluster = Cluster::builder().start();
    let mut terminal = Terminal::start(&cluster);
    terminal.expect("shown at ");
    let pages = terminal.expect("\r").trim().to_owned();
    terminal.at_prompt("sql> ", "SELECT 6 *\r");
    terminal.at_prompt("   > ", "7 AS answer;\r");
    terminal.expect("|    42|");
    terminal.at_prompt("sql> ", "SELECT nothing;\r");
    terminal.expect("error: there is no column");

    terminal.at_prompt("sql> ", "SELECT sum(id % 7) FROM range(20000000000);\r");
    let application = get_json(&format!("{pages}/api/v1/applications"))[0]["id"].as_str().unwrap().to_owned();
    wait_until("the pages show the statement running", || {
        let jobs = get_json(&format!("{pages}/api/v1/applications/{application}/jobs"));
        jobs.as_array()
            .unwrap()
            .iter()
            .any(|job| job["status"] == "RUNNING" && job.to_string().contains("range(20000000000)"))
    });
    terminal.keys.write_all(b"\x03")?;
    terminal.expect("cancelled");
    terminal.at_prompt("sql> ", "SELECT 'abandoned\r");
    terminal.at_prompt("   > ", "\x03");
    terminal.at_prompt("sql> ", "SELECT * FROM range(5000);\r");
    terminal.expect("only showing top 1000 rows");
    terminal.at_prompt("sql> ", "\x04");
    assert!(terminal.child.wait()?.success());
    assert!(!fs::read_to_string(cluster.path(".firesteel_sql_history"))?.contains("abandoned"));

    let mut terminal = Terminal::start(&cluster);
    terminal.at_prompt("sql> ", &format!("{}\r", "\x10".repeat(4)));
    terminal.expect("|    42|");
    terminal.at_prompt("sql> ", "exit\r");
    assert!(terminal.child.wait()?.success());
    Ok(())
}
