use super::*;

fn random_app(rng: &mut fastrand::Rng) -> RegisterApplication {
    RegisterApplication {
        executor_memory_mb: rng.u64(1..4) << 10,
        executor_cores: rng.bool().then(|| rng.u32(1..4)),
        max_cores: rng.bool().then(|| rng.u32(1..12)),
        max_executors: rng.bool().then(|| rng.u32(1..4)),
        ..app()
    }
}

fn check_books(cluster: &Cluster, seed: u64) {
    for (key, worker) in cluster.workers.iter() {
        let all = cluster.apps.values().flat_map(|app| app.executors.values());
        let sizes: Vec<_> =
            all.filter(|executor| executor.worker == key).map(|executor| executor.size).collect();
        let cores: u32 = sizes.iter().map(|size| size.cores).sum();
        let memory_mb: u64 = sizes.iter().map(|size| size.memory_mb).sum();
        assert_eq!(cores + worker.free.cores, worker.total.cores, "seed {seed}");
        assert_eq!(memory_mb + worker.free.memory_mb, worker.total.memory_mb, "seed {seed}");
        assert_eq!(sizes.len(), worker.executors.len(), "seed {seed}");
    }
    for app in cluster.apps.values() {
        let placed = app.executors.values().filter(|executor| cluster.workers.get(executor.worker).is_some());
        assert_eq!(placed.map(|executor| executor.size.cores).sum::<u32>(), app.cores, "seed {seed}");
        assert_eq!(app.executors.is_empty(), app.waiting.is_some(), "seed {seed}");
    }
    assert_eq!(cluster.peers.len(), cluster.workers.iter().count() + cluster.apps.len(), "seed {seed}");
}

#[test]
fn in_any_order_of_events_the_books_balance_and_a_full_pass_finds_nothing_more() {
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let spread_out = rng.bool().to_string();
        let mut rig =
            Rig::new(&[("spark.deploy.spreadOut", &spread_out), ("spark.deploy.maxExecutorRetries", "3")]);
        let mut launched: Vec<(u64, ExecutorName)> = Vec::new();
        for link in 1..150 {
            let recent = &launched[launched.len().saturating_sub(8)..];
            let done = match (rng.u32(0..10), rng.choice(recent)) {
                (0..2, _) => {
                    let n = rng.u64(1..8);
                    let executors = running(recent.iter().filter(|_| rng.bool()).map(|(_, name)| name));
                    rig.join(link, RegisterWorker { executors, ..worker(n, n as u32, 8 - n) })
                }
                (2..4, _) => rig.submit(link, random_app(&mut rng)),
                (4..6, _) => rig.send(Event::Closed(Link(rng.u64(0..link)))),
                (6..9, Some((link, name))) => {
                    let state = if rng.bool() { ExecutorState::Running } else { ExecutorState::Failed };
                    rig.report(*link, name, state, "")
                }
                _ => rig.wait(Duration::from_secs(rng.u64(0..20))),
            };
            launched.extend(done.launches().map(|(link, _)| link).zip(done.launched()));
            check_books(&rig.cluster, seed);

            rig.cluster.changes.apps.extend(rig.cluster.apps.keys());
            rig.cluster.schedule();
            assert_eq!(rig.cluster.actions, [], "seed {seed}");
        }
    }
}

/// Would take minutes if an event tried every application on every worker.
#[test]
fn ten_thousand_workers_serve_a_thousand_applications() {
    let mut rig = Rig::new(&[("spark.deploy.defaultCores", "40")]);
    for link in 0..1000 {
        rig.submit(link, app());
    }
    for link in 1000..11_000 {
        assert_eq!(rig.join(link, worker(link, 4, 8)).placed(), [(link, 4)]);
        assert_eq!(rig.heartbeat(link).0, []);
    }
    for link in 0..1000 {
        assert_eq!(rig.unregister(link, false).killed().len(), 10);
    }
}
