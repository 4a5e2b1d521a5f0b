//! Runs a cluster's master.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgAction, Parser};
use firesteel_cli::daemon::{self, Ports, Sockets, or_variable};
use firesteel_conf::{Conf, keys};
use firesteel_master::Settings;

/// Runs the master of a Firesteel cluster, which places applications' executors on workers.
#[derive(Debug, Parser)]
#[command(name = "firesteel-master", version, disable_help_flag = true)]
struct Arguments {
    /// Name or address to listen on [default: $SPARK_MASTER_HOST, $SPARK_LOCAL_IP or 127.0.0.1]
    #[arg(short, long)]
    host: Option<String>,
    /// Port for workers and applications; 0 takes any free one [default: $SPARK_MASTER_PORT or 7077]
    #[arg(short, long)]
    port: Option<u16>,
    /// Port of the status pages [default: $SPARK_MASTER_WEBUI_PORT, or the first free one from 8080]
    #[arg(long, value_name = "PORT")]
    webui_port: Option<u16>,
    /// File of settings [default: conf/spark-defaults.conf]
    #[arg(long, value_name = "FILE")]
    properties_file: Option<PathBuf>,
    /// Print help
    #[arg(long, action = ArgAction::Help)]
    help: (),
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    daemon::run(arguments.properties_file.clone().as_deref(), async |conf| serve(arguments, conf).await)
}

async fn serve(arguments: Arguments, conf: Conf) -> daemon::Result<()> {
    let shutdown = daemon::shutdown_signal()?;
    let host = or_variable(arguments.host, "SPARK_MASTER_HOST")?.or(conf.get(&keys::LOCAL_IP));
    let ports = Ports {
        host: host.unwrap_or_else(|| "127.0.0.1".into()),
        rpc: or_variable(arguments.port, "SPARK_MASTER_PORT")?.unwrap_or(7077),
        web: or_variable(
            arguments.webui_port.or(conf.get(&keys::MASTER_UI_PORT)),
            "SPARK_MASTER_WEBUI_PORT",
        )?,
        default_web: 8080,
    };
    let host_name = || Ok(rustix::system::uname().nodename().to_string_lossy().into_owned());
    let Sockets { rpc, web, address, web_address } = ports.bind(host_name).await?;
    if !rpc.bound().ip().is_loopback() {
        tracing::warn!(
            "there is no authentication: whoever can reach {} can run any program on every worker. \
             Keep it on a trusted network",
            rpc.bound()
        );
    }

    tracing::info!("serving at {}, with status at http://{web_address}", address.master_url());
    daemon::announce(&format!("master ready: {} http://{web_address}", address.master_url()));
    tokio::select! {
        result = firesteel_master::serve(Settings::new(&conf, address, web_address), rpc, web) => Ok(result?),
        () = shutdown => Ok(()),
    }
}
