//! Runs a cluster's master.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{ArgAction, Parser};
use firesteel_cli::completions::{self, Shell};
use firesteel_cli::credential;
use firesteel_cli::daemon::{self, Ports, Sockets, cannot_listen, or_variable};
use firesteel_conf::{Conf, keys, parse_time};
use firesteel_master::{Master, Settings};
use firesteel_rpc::{Address, Network};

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
    /// Make the cluster's credential if it has none and needs one, as start-master.sh does
    #[arg(long)]
    create_credential_if_needed: bool,
    /// Make the cluster's credential, print its path, and exit
    #[arg(long, conflicts_with = "print_token")]
    create_credential: bool,
    /// Print a token for HTTP, made from the credential, and exit
    #[arg(long, value_name = "LIFETIME", num_args = 0..=1, default_missing_value = "30d", value_parser = parse_time)]
    print_token: Option<Duration>,
    /// Print completions for a shell, and exit
    #[arg(long, value_name = "SHELL", exclusive = true)]
    completions: Option<Shell>,
    /// Print help
    #[arg(long, action = ArgAction::Help)]
    help: (),
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    if let Some(shell) = arguments.completions {
        return completions::print::<Arguments>(shell);
    }
    daemon::run(arguments.properties_file.clone().as_deref(), async |conf| match arguments {
        Arguments { create_credential: true, .. } => credential::create(&conf),
        Arguments { print_token: Some(lifetime), .. } => credential::print_token(&conf, lifetime),
        _ => serve(arguments, conf).await,
    })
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
    if arguments.create_credential_if_needed {
        credential::create_if_needed(&conf, &ports.host).await?;
    }
    let network = Network::from_conf(&conf)?;
    let may_have_predecessor = ports.rpc != 0;
    let host_name = || Ok(rustix::system::uname().nodename().to_string_lossy().into_owned());
    let Sockets { rpc, web, address, web_address } = ports.bind(&network, host_name).await?;

    let rest = if conf.get(&keys::REST_ENABLED) {
        let address = Address::new(rpc.bound().ip().to_string(), conf.get(&keys::REST_PORT));
        let rest =
            network.listen(&address).await.map_err(|error| cannot_listen(error, keys::REST_PORT.name()))?;
        tracing::info!("taking submissions at http://{} too", rest.bound());
        Some(rest)
    } else {
        None
    };

    tracing::info!("serving at {}, with status at http://{web_address}", address.master_url());
    let ready = format!("master ready: {} http://{web_address}", address.master_url());
    let settings = Settings { may_have_predecessor, ..Settings::new(&conf, address, web_address) };
    let master = Master::new(&conf, settings, network)?;
    Ok(master.run(firesteel_master::Ports { rpc, web, rest }, || daemon::announce(&ready), shutdown).await?)
}
