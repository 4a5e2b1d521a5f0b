use firesteel_tests::{Cluster, Sandbox, binary, wait_until};

use crate::Showcase;

const BAR: &str = "0/2, 2 running";

#[test]
fn a_terminal_gets_progress_bars_and_a_file_does_not() {
    let sandbox = Sandbox::new();
    let job = r#""$SUBMIT" --master 'local[2]' "$JOB" gate"#;
    let start = |program: &str, arguments: &[&str]| {
        let mut command = sandbox.command(program);
        command
            .env("SUBMIT", binary("firesteel-submit"))
            .env("JOB", binary("showcase-job"))
            .env("TERM", "xterm");
        sandbox.spawn(command.args(arguments))
    };
    let mut plain = start("sh", &["-c", job]);
    wait_until("the first is at its gate", || plain.stderr().contains("at the gate"));
    let mut in_terminal = start("script", &["-qefc", &format!("stty cols 100 rows 24; {job}"), "/dev/null"]);
    wait_until("a bar shows", || in_terminal.stdout().contains(BAR));
    sandbox.write("gate", "");

    let shown = in_terminal.wait().succeeded().stdout;
    assert!(shown.contains("Stage 4 for_each showcase-job.rs:"), "{shown:?}");
    assert!(shown.rsplit(BAR).next().unwrap().contains("\x1b[2K"), "the bar is not cleared: {shown:?}");
    let logged = plain.wait().succeeded().stderr;
    assert!(!logged.contains(['\r', '\x1b']) && !logged.contains("Stage 4"), "{logged:?}");
}

#[test]
fn status_prints_the_cluster_as_tables() {
    let cluster = Cluster::builder().start();
    let app = Showcase::start(&cluster, &["--name", "red \x1b[31m\nname"]);
    let _waiting = cluster.spawn(cluster.submit().arg(binary("showcase-job")));
    cluster.wait_until("the second has registered", || cluster.json()["activeapps"][1].is_object());

    let text = cluster.run(cluster.submit().arg("--status")).succeeded().stdout;
    let row = |id: &str| {
        text.lines()
            .find(|line| line.starts_with(id))
            .unwrap()
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert!(
        row("spark://").ends_with("is ALIVE: 2 workers, 2 of 2 cores and 2 GiB of 2 GiB in use"),
        "{text}"
    );
    assert!(row(cluster.workers()[0].id()).ends_with("ALIVE 1 / 1 1 GiB / 1 GiB"), "{text}");
    assert!(row(&app.id).contains("RUNNING 2") && row(&app.id).ends_with(r"red \u{1b}[31m\nname"), "{text}");
    assert!(text.contains("waits: an executor needs"), "{text}");
    assert_eq!(
        cluster.run(cluster.submit().args(["--status", &app.id])).stdout,
        format!("{} is RUNNING\n", app.id)
    );
    cluster
        .run(cluster.submit().args(["--kill", "app-20200101000000-0000"]))
        .failed_saying(&["knows no application"]);
}

#[test]
fn bash_completes_the_flags_of_each_command() {
    let sandbox = Sandbox::new();
    for (name, start, expected) in [
        ("submit", "--executor-m", "--executor-memory"),
        ("master", "--web", "--webui-port"),
        ("worker", "--work", "--work-dir"),
    ] {
        let script = r#"source <("$0" --completions bash); COMP_WORDS=("$1" "$2"); COMP_CWORD=1
            "$(complete -p "$1" | sed 's/.*-F \([^ ]*\).*/\1/')" "$1" "$2" "$1"; echo "${COMPREPLY[@]}""#;
        let name = format!("firesteel-{name}");
        let completed =
            sandbox.run(sandbox.command("bash").args(["-c", script]).arg(binary(&name)).args([&name, start]));
        assert_eq!(completed.succeeded().stdout.trim(), expected);
    }
}
