//! Every refusal, against a cluster that the test has started.
#![cfg(test)]

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::sync::Arc;

use firesteel_rpc::proto::blocks_client::BlocksClient;
use firesteel_rpc::proto::{BlockId, block_id};
use firesteel_rpc::{Credential, Network};
use firesteel_tests::{Cluster, GatedJob, Puppet, Sandbox, binary, files_under, get, request};
use serde_json::json;

fn token(sandbox: &Sandbox, lifetime: &str) -> String {
    let printed = sandbox.run(sandbox.command(binary("firesteel-master")).args(["--print-token", lifetime]));
    format!("Bearer {}", printed.succeeded().stdout.trim())
}

/// An installation of its own, with or without a credential of its own.
fn stranger(has_credential: bool) -> Sandbox {
    let sandbox = Sandbox::new();
    if has_credential {
        sandbox.run(sandbox.command(binary("firesteel-master")).arg("--create-credential")).succeeded();
    }
    sandbox
}

/// A worker, a client-mode job, a cluster-mode job and a kill.
fn clients(sandbox: &Sandbox, url: &str) -> [Command; 4] {
    let command = |name, arguments: &[&str]| {
        let mut command = sandbox.command(binary(name));
        command.args(arguments);
        command
    };
    let job = binary("gated-job").display().to_string();
    [
        command("firesteel-worker", &["--webui-port", "0", url]),
        command("firesteel-submit", &["--master", url, &job]),
        command("firesteel-submit", &["--master", url, "--deploy-mode", "cluster", &job]),
        command("firesteel-submit", &["--master", url, "--kill", "driver-20250304050607-0000"]),
    ]
}

/// The TCP ports that a process listens on, as `HOST:PORT`.
fn ports_of(pid: u32) -> Vec<String> {
    let links =
        fs::read_dir(format!("/proc/{pid}/fd")).unwrap().filter_map(|fd| fs::read_link(fd.ok()?.path()).ok());
    let sockets: Vec<_> = links.map(|link| link.display().to_string()).collect();
    let table = fs::read_to_string("/proc/net/tcp").unwrap();
    let rows = table.lines().skip(1).map(|line| line.split_whitespace().collect::<Vec<_>>());
    rows.filter(|row| row[3] == "0A" && sockets.contains(&format!("socket:[{}]", row[9])))
        .map(|row| {
            let (ip, port) = row[1].split_once(':').unwrap();
            let ip = std::net::Ipv4Addr::from(u32::from_str_radix(ip, 16).unwrap().to_ne_bytes());
            format!("{ip}:{}", u16::from_str_radix(port, 16).unwrap())
        })
        .collect()
}

#[test]
fn the_master_turns_away_whoever_lacks_its_credential_and_says_why() {
    let cluster = Cluster::builder().workers(0).secure().start();
    let mode = fs::metadata(cluster.path("conf/credential.pem")).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    for (has_credential, phrase) in
        [(false, "requires the cluster's credential"), (true, "a different credential")]
    {
        let stranger = stranger(has_credential);
        for mut client in clients(&stranger, cluster.url()) {
            stranger.run(&mut client).failed_saying(&[phrase]);
        }
    }
    let state = cluster.json();
    assert!(
        ["workers", "activeapps", "completedapps", "activedrivers"]
            .iter()
            .all(|list| state[list] == json!([]))
    );
}

#[test]
fn a_holder_of_a_credential_never_falls_back_to_plain_text() {
    let (cluster, holder) = (Cluster::builder().workers(0).start(), stranger(true));
    for mut client in clients(&holder, cluster.url()) {
        holder.run(&mut client).failed_saying(&["does not speak TLS"]);
    }
}

/// Whether a call reaches the service, over TLS that trusts the cluster but shows no certificate of its own.
async fn is_served_without_certificate(address: &str, credential: &std::path::Path) -> bool {
    use rustls::pki_types::pem::PemObject;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let mut roots = rustls::RootCertStore::empty();
    roots.add(rustls::pki_types::CertificateDer::from_pem_file(credential).unwrap()).unwrap();
    #[allow(deprecated, reason = "it is the provider that the product uses")]
    let config = rustls::ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let config = config
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let stream = tokio::net::TcpStream::connect(address).await.unwrap();
    let connector = tokio_rustls::TlsConnector::from(Arc::new(config));
    let mut tls = connector.connect("firesteel".try_into().unwrap(), stream).await.unwrap();
    tls.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").await.is_ok() && tls.read_u8().await.is_ok()
}

#[tokio::test]
async fn every_grpc_port_of_a_running_job_needs_the_credential() {
    let cluster = Cluster::builder().secure().conf("spark.shuffle.service.enabled", "true").start();
    let job = GatedJob::submit(&cluster, &mut cluster.submit());
    job.wait_at_gate();
    let workers = cluster.workers().iter().map(|worker| worker.pid());
    let pids =
        [cluster.master().pid(), job.driver.pid()].into_iter().chain(workers).chain(cluster.executor_pids());
    let pids: Vec<_> = pids.collect();
    let grpc_ports = || {
        let ports = pids.iter().flat_map(|&pid| ports_of(pid));
        ports.filter(|port| get(&format!("http://{port}/json")).status == 0).collect::<Vec<_>>()
    };
    cluster.wait_until("the master, the driver, two workers and two executors listen", || {
        grpc_ports().len() == 6
    });

    let (path, other) = (cluster.path("conf/credential.pem"), stranger(true));
    let [ours, theirs] = [&path, &other.path("conf/credential.pem")].map(|path| Credential::load(path).ok());
    for port in grpc_ports() {
        for (credential, is_member) in [(ours.clone(), true), (theirs.clone(), false), (None, false)] {
            let call = async {
                let channel = Network::new(&Default::default(), credential)
                    .connect(&port.parse().unwrap())
                    .await
                    .ok()?;
                let id = BlockId { id: Some(block_id::Id::Binary("../conf/credential.pem".into())) };
                Some(BlocksClient::new(channel).fetch(id).await.unwrap_err().code())
            };
            assert_eq!(call.await == Some(tonic::Code::NotFound), is_member, "{port}");
        }
        assert!(!is_served_without_certificate(&port, &path).await, "{port}");
    }
    job.finish();
}

#[test]
fn nothing_listens_beyond_loopback_without_a_credential_unless_the_cluster_is_open() {
    let cluster = Cluster::builder().workers(0).start();
    let refusal = ["will not listen on 0.0.0.0", "start-master.sh", "firesteel.security.open"];
    let wide = ["--host", "0.0.0.0", "--port", "0", "--webui-port", "0"];
    cluster.run(cluster.command(binary("firesteel-master")).args(wide)).failed_saying(&refusal);
    cluster
        .run(cluster.command(binary("firesteel-worker")).args(wide).arg(cluster.url()))
        .failed_saying(&refusal);
    let mut driver = cluster.submit();
    driver.args(["--conf", "spark.driver.bindAddress=0.0.0.0"]).arg(binary("gated-job"));
    cluster.run(&mut driver).failed_saying(&refusal);

    // In a network of its own, since it really is open.
    cluster.write("open.conf", "firesteel.security.open true");
    let mut open = cluster.command("unshare");
    open.args(["--map-root-user", "--net"]).arg(binary("firesteel-master")).args(wide);
    let open = cluster.spawn(open.args(["--create-credential-if-needed", "--properties-file", "open.conf"]));
    open.wait_for_line("master ready: ");
    assert!(open.stderr().contains("this cluster is open") && !cluster.path("conf/credential.pem").exists());
}

#[test]
fn over_http_every_change_needs_a_token_and_state_does_not() {
    let cluster = Cluster::builder().cores(2).secure().start();
    let (puppet, id) = Puppet::submit(&cluster, &["--supervise"]);
    puppet.wait_for_run(1);
    puppet.exit(1);
    puppet.wait_for_run(2);
    let url = |action: &str| format!("{}/v1/submissions/{action}", cluster.web_url());

    let (valid, expired, foreign) =
        (token(&cluster, "1h"), token(&cluster, "1us"), token(&stranger(true), "1h"));
    for action in ["upload", "create", &format!("kill/{id}")] {
        request("POST", &url(action), &[], b"").expect(401, &["--print-token"]);
        for bad in
            [&expired, &foreign, "Bearer ", &valid[..valid.len() - 1], &valid.replace("Bearer", "Basic")]
        {
            request("POST", &url(action), &[("Authorization", bad)], b"").expect(401, &["--print-token"]);
        }
    }
    let (status, authorized) = (url(&format!("status/{id}")), [("Authorization", valid.as_str())]);
    assert!(!get(&status).expect(200, &["RUNNING"]).body.contains("last words"));
    request("GET", &status, &authorized, b"").expect(200, &["last words"]);
    request("POST", &url(&format!("kill/{id}")), &authorized, b"").expect(200, &["submitted"]);
    cluster.wait_for_driver(&id, "KILLED");
}

#[test]
fn restricted_state_is_shown_for_a_token_or_over_https_for_the_credential() {
    let cluster = Cluster::builder().workers(1).secure().conf("firesteel.ui.restricted", "true").start();
    let valid = token(&cluster, "1h");
    for base in [cluster.web_url(), cluster.workers()[0].web_url()] {
        get(&format!("{base}/json")).expect(401, &[]);
        request("GET", &format!("{base}/json"), &[("Authorization", &valid)], b"").expect(200, &["cores"]);
        let status_over_https = |options: &[&str]| {
            let mut curl = cluster.command("curl");
            curl.args([
                "-sS",
                "--noproxy",
                "*",
                "-o",
                "/dev/null",
                "-w",
                "%{http_code}",
                "--cacert",
                "conf/credential.pem",
            ]);
            curl.arg("--connect-to")
                .arg(base.replace("http://", "::"))
                .args(options)
                .arg("https://firesteel/json");
            cluster.run(&mut curl).succeeded().stdout
        };
        assert_eq!(status_over_https(&[]), "401");
        assert_eq!(status_over_https(&["--cert", "conf/credential.pem"]), "200");
        assert_eq!(status_over_https(&["-H", &format!("Authorization: {valid}")]), "200");
    }
}

#[test]
fn in_no_mode_can_another_sites_page_submit_or_kill() {
    for is_secure in [false, true] {
        let builder = Cluster::builder().workers(0);
        let cluster = if is_secure { builder.secure() } else { builder }.start();
        let (_, id) = Puppet::submit(&cluster, &[]);
        let token = if is_secure { token(&cluster, "1h") } else { String::new() };
        for action in ["upload", "create", &format!("kill/{id}")] {
            let url = format!("{}/v1/submissions/{action}", cluster.web_url());
            for origin in
                [("Origin", "http://other.test"), ("Origin", "null"), ("Sec-Fetch-Site", "cross-site")]
            {
                request("POST", &url, &[origin, ("Authorization", &token)], b"")
                    .expect(403, &["another site"]);
            }
            // The other site has pointed its own name at the master.
            let rebound =
                [("Host", "other.test"), ("Origin", "http://other.test"), ("Sec-Fetch-Site", "same-origin")];
            request("POST", &url, &rebound, b"").expect(if is_secure { 401 } else { 403 }, &[]);
            let fetched = request("GET", &url, &[("Authorization", &token)], b"").expect(405, &[]);
            assert!(
                fetched.head.contains("frame-ancestors 'none'") && !fetched.head.contains("access-control")
            );
        }
        cluster.wait_for_driver(&id, "SUBMITTED");
    }
}

#[test]
fn no_secret_reaches_a_log_a_page_or_the_process_list() {
    let builder = Cluster::builder().cores(2).secure().conf("spark.log.level", "TRACE");
    let cluster = builder
        .conf("spark.hadoop.fs.s3a.secret.key", "hunter2")
        .conf("spark.executorEnv.DB_PASS", "hunter2")
        .start();
    let (puppet, id) = Puppet::submit(&cluster, &["--verbose"]);
    puppet.wait_for_run(1);

    let mut exposed = vec![
        cluster.json().to_string(),
        get(&format!("{}/v1/submissions/status/{id}", cluster.web_url())).body,
    ];
    exposed.extend(cluster.workers().iter().map(|worker| get(&format!("{}/json", worker.web_url())).body));
    let pids = cluster.workers().iter().map(|worker| worker.pid()).chain(cluster.executor_pids());
    let command_lines = pids.chain([cluster.master().pid()]).map(|pid| format!("/proc/{pid}/cmdline").into());
    let logs = files_under(&cluster.path(""))
        .into_iter()
        .filter(|path| ["stdout", "stderr"].iter().any(|it| path.to_string_lossy().ends_with(it)));
    exposed.extend(logs.chain(command_lines).map(|path| fs::read_to_string(path).unwrap()));

    let pem = fs::read_to_string(cluster.path("conf/credential.pem")).unwrap();
    let key = pem.split("PRIVATE KEY-----\n").nth(1).unwrap().lines().next().unwrap();
    assert!(exposed.iter().any(|text| text.contains("s3a.secret.key = *****")));
    for text in exposed {
        assert!(!text.contains("hunter2") && !text.contains(key), "{text}");
    }
}

#[test]
fn a_port_holds_only_so_many_connections_and_a_request_only_so_many_bytes() {
    let cluster = Cluster::builder().workers(0).conf("firesteel.network.maxConnections", "4").start();
    let json = format!("{}/json", cluster.web_url());
    for address in [cluster.masters()[0].address(), cluster.web_url().trim_start_matches("http://")] {
        let held = [(); 4].map(|()| TcpStream::connect(address).unwrap());
        let mut fifth = TcpStream::connect(address).unwrap();
        let _ = fifth.write_all(b"GET /json HTTP/1.0\r\n\r\n");
        assert_eq!(fifth.read(&mut [0]).unwrap_or(0), 0);
        drop(held);
    }
    assert!(cluster.master().stderr().contains("firesteel.network.maxConnections"));
    cluster.wait_until("there is room again", || get(&json).status == 200);
    assert_ne!(request("GET", &json, &[("Padding", &"x".repeat(200_000))], b"").status, 200);
}
