use firesteel_tests::{Browser, Cluster, binary, get};
use serde_json::json;

use crate::{NAME, Showcase};

/// No text of the user's has become an element, and nothing has failed to load or to run.
#[track_caller]
fn assert_sound(browser: &Browser) {
    assert_eq!(
        browser.evaluate("document.querySelectorAll('body :is(u, i, script), main img, pre b').length"),
        0
    );
    assert_eq!(browser.complaints(), json!([]));
}

#[test]
fn an_operator_goes_from_the_master_to_a_stage_and_a_log_and_kills_the_application() {
    let cluster = Cluster::builder().start();
    let browser = Browser::start(&cluster);
    browser.open(cluster.web_url());
    browser.see(&["ALIVE", "None. Start one with"]);
    let mut app = Showcase::start(&cluster, &[]);
    let mut waiting =
        cluster.spawn(cluster.submit().args(["--executor-memory", "64g"]).arg(binary("showcase-job")));
    browser.see(&[NAME, "RUNNING", "WAITING", "needs 1 core and 64 GiB", "Lower --executor-memory"]);
    assert_sound(&browser);

    browser.click(&format!("#{} a", app.id));
    browser.see(&[NAME, "<i>largest</i> group", "<b>bad</b> & <script>broken()</script>", "2 running"]);
    assert_sound(&browser);
    browser.click("#job-0 a");
    browser.see(&["Job 0: count", "group_by_key", "showcase-job.rs:"]);
    assert_eq!(browser.evaluate("[...document.querySelectorAll('.dag .operation text:not(.faint)')].map(t => t.textContent).sort()"), json!(["group_by_key", "map", "range"]));
    browser.click("#stage-1-0 a");
    browser.see(&["Stage 1: count", "Skewed partitions", "reduce_by_key", "Median", "Records read"]);
    assert_eq!(browser.evaluate("document.querySelectorAll('.timeline rect').length > 0"), true);
    assert_sound(&browser);

    browser.click("nav a[href$='/stages/']");
    browser.click("#stage-3-0 a");
    browser.see(&["FAILED", "Failures", "and 3 more tasks", "<b>bad</b> & <script>broken()</script>"]);
    assert_sound(&browser);
    browser.click("nav a[href$='/executors/']");
    browser.click("a[href$='executorId=0&logType=stderr']");
    browser.see(&["Executor 0: stderr", "<img src=x onerror=broken()> at the gate"]);
    assert_sound(&browser);

    browser.click(".brand");
    let kill = format!("#{} button", app.id);
    browser.click(&kill);
    browser.answer(false);
    assert_eq!(cluster.json()["completedapps"], json!([]));
    browser.click(&kill);
    browser.answer(true);
    browser.see(&["KILLED"]);
    app.driver.wait().failed_saying(&["killed on request"]);
    cluster.wait_until("its executors have gone", || cluster.executor_pids().is_empty());
    browser.click(&format!("#{} a", app.id));
    browser.see(&["KILLED", "killed on request"]);

    let other = cluster.json()["activeapps"][0]["id"].as_str().unwrap().to_owned();
    cluster.run(cluster.submit().args(["--kill", &other])).succeeded();
    waiting.wait().failed_saying(&["killed on request"]);
}

#[test]
fn every_page_fits_a_narrow_screen_follows_the_colour_scheme_and_a_log_follows_its_end() {
    let cluster = Cluster::builder().start();
    let (browser, mut app) = (Browser::start(&cluster), Showcase::start(&cluster, &[]));
    let (master, worker) = (cluster.web_url(), &cluster.workers()[0]);
    let own = [
        "jobs/",
        "jobs/job/?id=1",
        "stages/",
        "stages/stage/?id=1",
        "storage/",
        "executors/",
        "accumulators/",
        "environment/",
    ];
    let mut pages =
        vec![master.to_owned(), worker.web_url().to_owned(), format!("{master}/worker/{}/", worker.id())];
    pages.extend(
        own.iter()
            .flat_map(|path| [format!("{}/{path}", app.own_url), format!("{master}/app/{}/{path}", app.id)]),
    );

    let mut backgrounds = Vec::new();
    for (width, dark) in [(1280, false), (375, true)] {
        browser.emulate(width, dark);
        for page in &pages {
            browser.open(page);
            assert_eq!(
                browser.evaluate("document.documentElement.scrollWidth <= innerWidth"),
                true,
                "{page}"
            );
            assert_sound(&browser);
            if !dark {
                let links = browser.evaluate("[...new Set([...document.querySelectorAll('a')].map(a => new URL(a.getAttribute('href'), location).href.split('#')[0]))]");
                for link in links.as_array().unwrap() {
                    assert!(matches!(get(link.as_str().unwrap()).status, 200 | 307), "{link} on {page}");
                }
            }
        }
        backgrounds.push(browser.evaluate("getComputedStyle(document.body).backgroundColor"));
    }
    assert_ne!(backgrounds[0], backgrounds[1]);

    let log = app.api(master, "executors")[1]["executorLogs"]["stderr"].as_str().unwrap().to_owned();
    browser.open(&log);
    browser.see(&["at the gate"]);
    app.finish(&cluster);
    browser.see(&["through the gate"]);
}

#[test]
fn with_a_credential_a_browser_signs_in_for_logs_and_kills() {
    let cluster = Cluster::builder().secure().start();
    let browser = Browser::start(&cluster);
    let submitted = cluster.run(
        cluster
            .submit()
            .args(["--deploy-mode", "cluster", "--driver-memory", "64m"])
            .arg(binary("showcase-job"))
            .arg(cluster.path("gate")),
    );
    let id = submitted.succeeded().stdout.trim().to_owned();
    let token =
        cluster.run(cluster.command(binary("firesteel-master")).arg("--print-token")).succeeded().stdout;

    browser.open(cluster.web_url());
    browser.click(&format!("#{id} a[href$=stdout]"));
    browser.type_into("[name=token]", "nonsense\n");
    browser.see(&["not one of this cluster"]);
    browser.type_into("[name=token]", &token);
    browser.see(&["Driver: stdout", "pages http://"]);
    assert_eq!(browser.evaluate("document.cookie"), "");

    browser.click(".brand");
    browser.click(&format!("#{id} button"));
    browser.answer(true);
    cluster.wait_for_driver(&id, "KILLED");
}
