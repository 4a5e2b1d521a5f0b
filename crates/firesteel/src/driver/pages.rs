//! The application's own web port.

use std::io::ErrorKind;
use std::sync::Arc;

use firesteel_conf::{Conf, keys};
use firesteel_history::{Application, History};
use firesteel_rpc::{Address, Listener, Network, TransportError};
use firesteel_web::application::{self, Applications};
use firesteel_web::{Access, Problem};
use parking_lot::Mutex;

use super::recorder::Journal;

/// Starts to serve on `bind`, and gives the address under the name `host`. An application runs without pages rather
/// than not at all.
pub(super) async fn serve(
    conf: &Conf,
    network: &Network,
    bind: &str,
    host: &str,
    journal: &Journal,
) -> Option<Address> {
    let listener = listen(conf, network, bind).await.inspect_err(explain).ok()?;
    let (address, journal) = (Address::new(host, listener.bound().port()), Arc::new(journal.clone()));
    tracing::info!("the application's pages are at http://{address}");
    let routes = move || application::routes(journal.clone());
    tokio::spawn(firesteel_web::serve(listener, Access::new(conf, network, host), routes));
    Some(address)
}

pub(super) fn explain(error: &impl std::fmt::Display) {
    tracing::warn!(
        "the application has no pages of its own: {error}. Set spark.ui.port, or spark.ui.enabled=false"
    );
}

/// The first free port from `spark.ui.port`, or else any.
async fn listen(conf: &Conf, network: &Network, host: &str) -> Result<Listener, TransportError> {
    let ports = (conf.get(&keys::UI_PORT)..=u16::MAX)
        .take((conf.get(&keys::PORT_RETRIES) as usize).saturating_add(1));
    for port in ports {
        match network.listen(&Address::new(host, port)).await {
            Err(TransportError::Listen { source, .. }) if source.kind() == ErrorKind::AddrInUse => {}
            outcome => return outcome,
        }
    }
    network.listen(&Address::new(host, 0)).await
}

#[tonic::async_trait]
impl Applications for Journal {
    async fn list(&self) -> Result<Vec<(Application, u64)>, Problem> {
        let history = self.open();
        Ok(vec![(history.application().clone(), history.now_us)])
    }

    async fn history(&self, id: &str) -> Result<Arc<Mutex<History>>, Problem> {
        match &self.open().application().id {
            own if id.is_empty() || id == own => Ok(self.history.clone()),
            own => Err(Problem::not_found(format!(
                "this is the driver of {own}, and knows no other application"
            ))),
        }
    }
}
