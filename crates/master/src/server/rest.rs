//! Cluster mode over HTTP, in the shape of Spark's `/v1/submissions`.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::body::{Body, HttpBody, to_bytes};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get, post};
use axum::{Extension, Json, Router};
use firesteel_blocks::ReceiveError;
use firesteel_conf::{Conf, is_side_file_name, keys};
use firesteel_rpc::proto::DriverDescription;
use firesteel_rpc::{RELEASE, root_cause};
use firesteel_web::{Clearance, Routes};
use futures_util::TryStreamExt;
use serde::Deserialize;
use serde_json::{Value, json};

use super::desk::Desk;
use crate::{Denial, Request};

const MAX_REQUEST_BYTES: usize = 1 << 20;
/// An upload is named `upload:HASH/NAME`.
const SCHEME: &str = "upload:";
/// Spark's status for it.
const UNKNOWN_PROTOCOL_VERSION: u16 = 468;

pub(super) fn routes(desk: Arc<Desk>) -> Routes {
    let guarded = Router::new()
        .route("/v1/submissions/upload", post(upload))
        .route("/v1/submissions/create", post(create))
        .route("/v1/submissions/kill/{id}", post(kill));
    let public = Router::new()
        .route("/v1/submissions/readyz", get(ready))
        .route("/{version}/submissions/{*action}", any(unknown));
    Routes {
        public: public.with_state(desk.clone()),
        state: Router::new().route("/v1/submissions/status/{id}", get(status)).with_state(desk.clone()),
        guarded: guarded.with_state(desk),
    }
}

fn answer(action: &str, success: bool, mut fields: Value) -> Json<Value> {
    fields["action"] = action.into();
    fields["success"] = success.into();
    fields["serverSparkVersion"] = format!("firesteel-{RELEASE}").into();
    Json(fields)
}

impl IntoResponse for Denial {
    fn into_response(self) -> Response {
        let status = match self {
            Self::Invalid(_) => StatusCode::BAD_REQUEST,
            Self::Unknown(_) => StatusCode::NOT_FOUND,
            Self::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::OverLimit(_) => StatusCode::TOO_MANY_REQUESTS,
            Self::Standby => StatusCode::SERVICE_UNAVAILABLE,
        };
        (status, answer("ErrorResponse", false, json!({ "message": self.to_string() }))).into_response()
    }
}

#[derive(Deserialize)]
struct UploadQuery {
    name: Option<String>,
}

async fn upload(
    State(desk): State<Arc<Desk>>,
    Query(query): Query<UploadQuery>,
    body: Body,
) -> Result<Json<Value>, Denial> {
    desk.check_leading()?;
    let name = query.name.unwrap_or_else(|| "job".to_owned());
    if !is_side_file_name(&name) {
        return Err(Denial::Invalid("`name` must be the name of a file, without `/`, `,` or `#`".to_owned()));
    }
    desk.uploads.check_size(body.size_hint().lower())?;
    let chunks = body.into_data_stream().map_err(|error| ReceiveError::Interrupted(root_cause(&error)));
    let hash = desk.uploads.receive(chunks).await?;
    Ok(answer("UploadResponse", true, json!({ "appResource": format!("{SCHEME}{hash}/{name}") })))
}

/// Spark's other fields, such as `mainClass`, are passed over.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CreateRequest {
    app_resource: String,
    app_args: Option<Vec<String>>,
    spark_properties: Option<BTreeMap<String, Value>>,
    environment_variables: Option<BTreeMap<String, String>>,
    request_id: Option<String>,
}

/// The hash and the name.
fn parse_resource(resource: &str) -> Result<(String, String), String> {
    let (hash, name) = resource.strip_prefix(SCHEME).and_then(|rest| rest.split_once('/')).ok_or_else(|| {
        format!(
            "`{resource:.200}` is not an upload. Firesteel runs no jars, and takes no paths: POST the file to \
             /v1/submissions/upload, and use the appResource of the answer"
        )
    })?;
    Ok((hash.to_owned(), name.to_owned()))
}

impl CreateRequest {
    fn describe(self) -> Result<DriverDescription, String> {
        let (binary_hash, program) = parse_resource(&self.app_resource)?;
        let text = |value: Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let properties = self.spark_properties.into_iter().flatten().map(|(key, value)| (key, text(value)));
        let mut conf = Conf::from_entries(properties).map_err(|error| error.to_string())?;
        conf.set(keys::DEPLOY_MODE.name(), "cluster").map_err(|error| error.to_string())?;
        let files =
            conf.side_files()?.into_iter().map(|(name, resource)| Ok((name, parse_resource(&resource)?.0)));
        let environment = self.environment_variables.unwrap_or_default();
        Ok(DriverDescription {
            request_id: self.request_id.unwrap_or_default(),
            program,
            user: environment.get("SPARK_USER").cloned().unwrap_or_else(|| "rest".to_owned()),
            binary_hash,
            arguments: self.app_args.unwrap_or_default(),
            files: files.collect::<Result<_, String>>()?,
            environment,
            ..DriverDescription::from_conf(&conf)
        })
    }
}

async fn create(State(desk): State<Arc<Desk>>, body: Body) -> Result<Json<Value>, Denial> {
    let body = to_bytes(body, MAX_REQUEST_BYTES).await.map_err(|error| {
        Denial::TooLarge(format!(
            "cannot read the request, which may have {MAX_REQUEST_BYTES} bytes: {error}"
        ))
    })?;
    let request: CreateRequest = serde_json::from_slice(&body)
        .map_err(|error| Denial::Invalid(format!("Malformed request: {error}")))?;
    let id = desk.submit(request.describe().map_err(Denial::Invalid)?).await?.id;
    let message = format!("Driver successfully submitted as {id}");
    Ok(answer("CreateSubmissionResponse", true, json!({ "submissionId": id, "message": message })))
}

async fn status(
    State(desk): State<Arc<Desk>>,
    Extension(clearance): Extension<Clearance>,
    Path(id): Path<String>,
) -> Result<Json<Value>, Denial> {
    const ACTION: &str = "SubmissionStatusResponse";
    let status = match desk.ask(Request::DriverStatus(id.clone())).await {
        Err(Denial::Unknown(message)) => {
            return Ok(answer(ACTION, false, json!({ "submissionId": id, "message": message })));
        }
        other => other?,
    };
    // The rest is the end of the driver's log.
    let message = if clearance.is_granted() {
        &status.message
    } else {
        status.message.lines().next().unwrap_or_default()
    };
    let mut fields =
        json!({ "submissionId": id, "driverState": status.state(), "restarts": status.restarts });
    for (name, text) in
        [("workerId", &*status.worker_id), ("workerHostPort", &status.worker_address), ("message", message)]
    {
        if !text.is_empty() {
            fields[name] = text.into();
        }
    }
    if let Some(code) = status.exit_code {
        fields["exitCode"] = code.into();
    }
    Ok(answer(ACTION, true, fields))
}

async fn kill(State(desk): State<Arc<Desk>>, Path(id): Path<String>) -> Result<Json<Value>, Denial> {
    let (success, message) = match desk.ask(Request::DriverStatus(id.clone())).await {
        Ok(status) if !status.state().is_final() => {
            desk.ask(Request::KillDriver(id.clone())).await?;
            (true, format!("Kill request for {id} submitted"))
        }
        Ok(_) | Err(Denial::Unknown(_)) => {
            (false, format!("Driver {id} has already finished or does not exist"))
        }
        Err(denial) => return Err(denial),
    };
    Ok(answer("KillSubmissionResponse", success, json!({ "submissionId": id, "message": message })))
}

async fn ready(State(desk): State<Arc<Desk>>) -> Result<Json<Value>, Denial> {
    desk.check_leading().map(|()| answer("ReadyzResponse", true, json!({ "message": "" })))
}

async fn unknown(Path((version, action)): Path<(String, String)>) -> Response {
    if version == "v1" {
        let known = "upload, create, status/ID, kill/ID and readyz";
        return Denial::Invalid(format!("Unknown action '{action}': there are {known}")).into_response();
    }
    let fields =
        json!({ "message": format!("Unknown protocol version '{version}'"), "highestProtocolVersion": "v1" });
    let status = StatusCode::from_u16(UNKNOWN_PROTOCOL_VERSION).unwrap_or(StatusCode::BAD_REQUEST);
    (status, answer("ErrorResponse", false, fields)).into_response()
}
