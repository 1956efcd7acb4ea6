//! The gRPC services: bluerank's own, Arrow Flight, health and reflection. Each also speaks
//! gRPC-Web.

mod columns;
mod convert;
mod deadline;
mod flight;
mod flight_data;
mod messages;
mod query;
mod service;

use std::sync::Arc;

use axum::Router;
use axum::http::HeaderMap;
use axum::middleware::{from_fn, map_response, map_response_with_state};
use axum::response::Response;
use bytes::Bytes;
use http_body::Frame;
use tonic::service::Routes;
use tonic::{Code, Status};
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};
use tonic_reflection::pb::{v1, v1alpha};

use super::app::App;
use crate::model::{Error, Result};

#[allow(clippy::all, dead_code, reason = "generated")]
mod proto {
    tonic::include_proto!("bluerank.v1");
}

#[allow(clippy::all, dead_code, reason = "generated")]
mod flight_proto {
    tonic::include_proto!("arrow.flight.protocol");
}

const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
const MAX_REQUEST_BYTES: usize = 1 << 20;

pub(super) async fn router(app: &Arc<App>) -> Result<Router> {
    let reflection = || {
        let others = [v1::FILE_DESCRIPTOR_SET, v1alpha::FILE_DESCRIPTOR_SET];
        let sets = [DESCRIPTORS, tonic_health::pb::FILE_DESCRIPTOR_SET].into_iter().chain(others);
        let builder = tonic_reflection::server::Builder::configure();
        sets.fold(builder.include_reflection_service(false), |builder, set| {
            builder.register_encoded_file_descriptor_set(set)
        })
    };
    let failed = |error| Error::Failed(format!("cannot describe the gRPC services: {error}"));
    let bluerank = proto::bluerank_server::BluerankServer::new(service::BluerankApi(app.clone()));
    let flight = flight_proto::flight_service_server::FlightServiceServer::new(flight::FlightApi(
        app.clone(),
    ));
    let routes = Routes::new(bluerank.max_decoding_message_size(MAX_REQUEST_BYTES))
        .add_service(flight.max_decoding_message_size(MAX_REQUEST_BYTES))
        .add_service(health(app).await.max_decoding_message_size(1 << 10))
        .add_service(reflection().build_v1().map_err(failed)?)
        .add_service(reflection().build_v1alpha().map_err(failed)?);
    let flight_bodies = map_response_with_state(app.clone(), flight_data::fill_body);
    Ok(routes
        .into_axum_router()
        .layer(flight_bodies)
        .layer(map_response(correct_too_large_code))
        .layer(from_fn(deadline::enforce))
        .layer(tonic_web::GrpcWebLayer::new())
        .with_state(()))
}

/// gRPC's code for too large a message is `RESOURCE_EXHAUSTED`. tonic gives `OUT_OF_RANGE`, which
/// stands for nothing else here.
async fn correct_too_large_code(mut response: Response) -> Response {
    if let Some(code) = response.headers_mut().get_mut(Status::GRPC_STATUS)
        && Code::from_bytes(code.as_bytes()) == Code::OutOfRange
    {
        *code = (Code::ResourceExhausted as i32).into();
    }
    response
}

/// The last frame of a call.
fn trailers(status: &Status) -> Frame<Bytes> {
    let mut trailers = HeaderMap::new();
    // `add_header` fails only on a status's details and metadata, and these statuses have none.
    let _ = status.add_header(&mut trailers);
    Frame::trailers(trailers)
}

/// The health service. It reports `SERVING` while the server is ready, and until it begins to stop,
/// which also ends the calls of `Watch`.
async fn health(app: &App) -> HealthServer<HealthService> {
    let services = [
        "",
        proto::bluerank_server::SERVICE_NAME,
        flight_proto::flight_service_server::SERVICE_NAME,
    ];
    let mut reporter = HealthReporter::new();
    let mut stopping = app.stopping.subscribe();
    let mut is_ready = app.readiness.subscribe();
    let server = HealthServer::new(HealthService::from_health_reporter(reporter.clone()));
    for service in services {
        reporter.set_service_status(service, ServingStatus::Serving).await;
    }
    tokio::spawn(async move {
        let follow_readiness = async {
            while is_ready.changed().await.is_ok() {
                let status = if *is_ready.borrow() {
                    ServingStatus::Serving
                } else {
                    ServingStatus::NotServing
                };
                for service in services {
                    reporter.set_service_status(service, status).await;
                }
            }
        };
        tokio::select! {
            () = follow_readiness => {}
            _ = stopping.wait_for(|stopping| *stopping) => {}
        }
        for service in services {
            reporter.set_service_status(service, ServingStatus::NotServing).await;
            reporter.clear_service_status(service).await;
        }
    });
    server
}
