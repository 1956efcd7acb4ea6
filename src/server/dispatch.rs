//! What happens to every request, whatever its protocol: the check of access, the choice between
//! HTTP and gRPC, CORS headers, and metrics.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use tower::ServiceExt;

use super::app::App;
use super::grpc;
use super::http::HttpApi;
use super::policy::Route;
use super::problem::Problem;
use super::transport::RequestHandler;
use crate::model::Result;

pub(super) struct Dispatcher {
    app: Arc<App>,
    http: HttpApi,
    grpc: Router,
}

impl Dispatcher {
    pub async fn new(app: &Arc<App>) -> Result<Self> {
        Ok(Self { app: app.clone(), http: HttpApi::new(app), grpc: grpc::router(app).await? })
    }
}

impl RequestHandler for Dispatcher {
    async fn respond(&self, request: Request) -> Response {
        let start = Instant::now();
        let access = &self.app.access;
        if let Some(response) = access.cors.preflight(&request) {
            return response;
        }
        let route = Route::of(request.method(), request.uri().path());
        let method = request.method().clone();
        let origin = request.headers().get(header::ORIGIN).cloned();
        let content_type = request.headers().get(header::CONTENT_TYPE);
        let grpc_type =
            content_type.filter(|value| value.as_bytes().starts_with(b"application/grpc")).cloned();
        let mut response = match (access.check(&request, route.permission), grpc_type) {
            (Ok(()), None) if route.is_grpc() => {
                let detail = "this is a gRPC method; its Content-Type starts with application/grpc";
                Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail).into_response()
            }
            (Ok(()), None) => self.http.respond(request).await,
            (Ok(()), Some(_)) => self.grpc.clone().oneshot(request).await.into_response(),
            (Err(problem), None) => problem.into_response(),
            (Err(problem), Some(content_type)) => {
                let mut response = tonic::Status::from(problem).into_http::<Body>();
                response.headers_mut().insert(header::CONTENT_TYPE, content_type);
                response
            }
        };
        let headers = response.headers_mut();
        access.cors.add_headers(origin.as_ref(), route.permission, headers);
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        tracing::debug!("{method} {}: {}", route.name, response.status());
        self.app.metrics.record(route.name, &response, start.elapsed());
        response
    }
}
