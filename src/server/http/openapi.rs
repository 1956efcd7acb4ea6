//! The OpenAPI description. The handlers and their types give most of it; what many routes have
//! in common is added here.

use serde_json::{Value, json};
use utoipa::OpenApi as _;
use utoipa::openapi::OpenApi;

use super::headers::ARROW_STREAM;
use crate::formats::write::OutputFormat;
use crate::query::{ParameterScope, QueryParameter, whole_number_schema};
use crate::server::problem::{self, ProblemDocument};

#[derive(utoipa::OpenApi)]
#[openapi(components(schemas(ProblemDocument)))]
struct BaseDescription;

/// The description to which the router adds its routes.
pub(super) fn base() -> OpenApi {
    BaseDescription::openapi()
}

/// Adds the parameters, bodies and responses that the handlers' attributes leave out.
pub(super) fn finish(routes: &OpenApi) -> Value {
    let mut api = json!(routes);
    api["components"]["securitySchemes"] = json!({"token": {"type": "http", "scheme": "bearer"}});
    api["security"] = json!([{}, {"token": []}]);
    for (path, methods) in object_members(&mut api["paths"]) {
        for (method, operation) in object_members(methods) {
            let mut parameters = operation["parameters"].as_array().cloned().unwrap_or_default();
            parameters.retain(|parameter| parameter["in"] != "path");
            let names = path.split('/').filter_map(|s| s.strip_prefix('{')?.strip_suffix('}'));
            parameters.extend(names.map(path_parameter));
            if path.ends_with("/points") || path.ends_with("/trajectories") {
                let scope = if path.ends_with("/points") {
                    ParameterScope::OneStep
                } else {
                    ParameterScope::Series
                };
                parameters.extend(QueryParameter::of_route(scope).map(query_parameter));
                operation["responses"] = row_responses();
            }
            if path.starts_with("/v1/uploads") {
                let file = json!({"application/octet-stream": {"schema": binary_schema()}});
                operation["requestBody"] = json!({"content": file});
            }
            if path.ends_with("/events") {
                operation["responses"]["200"]["content"] = job_events();
            }
            if path.starts_with("/v1/datasets") && method == "get" {
                operation["responses"]["304"] =
                    json!({"description": "If-None-Match has its ETag"});
            }
            if path.starts_with("/v1/datasets") {
                operation["responses"]["412"] = json!({"description": "If-Match lacks its ETag"});
            }
            operation["parameters"] = parameters.into();
            add_problems(&mut operation["responses"], path.contains('{'));
        }
    }
    api
}

fn object_members(object: &mut Value) -> impl Iterator<Item = (&String, &mut Value)> {
    object.as_object_mut().into_iter().flatten()
}

fn add_problems(responses: &mut Value, has_path_parameter: bool) {
    let common = [
        ("400", "A wrong parameter or setting"),
        ("401", "A missing or unknown token"),
        ("403", "The caller may not do this"),
        ("500", "A damaged store, or another failure of the server"),
    ];
    let missing = has_path_parameter.then_some(("404", "There is no such thing"));
    for (status, description) in common.into_iter().chain(missing) {
        responses[status] = json!({"description": description});
    }
    let problem = json!({"schema": {"$ref": "#/components/schemas/Problem"}});
    for (_, response) in object_members(responses).filter(|(status, _)| status.as_str() >= "400") {
        response["content"] = json!({problem::MEDIA_TYPE: problem});
    }
}

fn path_parameter(name: &str) -> Value {
    let schema = match name {
        "name" => json!({"type": "string", "pattern": "^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$"}),
        "index" => whole_number_schema(),
        _ => json!({"type": "string", "minLength": 1}),
    };
    json!({"name": name, "in": "path", "required": true, "schema": schema})
}

fn query_parameter(parameter: &QueryParameter) -> Value {
    json!({
        "name": parameter.name,
        "in": "query",
        "description": parameter.description,
        "explode": false,
        "schema": (parameter.schema)(),
    })
}

fn row_responses() -> Value {
    let header = |kind: &str, about: &str| json!({"description": about, "schema": {"type": kind}});
    let mut content = json!({
        ARROW_STREAM: {"schema": binary_schema()},
        "application/json": {"schema": {"type": "array", "items": {"type": "object"}}},
    });
    for format in OutputFormat::ALL.into_iter().filter(|format| *format != OutputFormat::Arrow) {
        content[format.media_type()] = json!({"schema": binary_schema()});
    }
    json!({
        "200": {
            "description": "The rows. Arrow's buffers are compressed only for `Accept: \
                application/vnd.apache.arrow.stream; codecs=\"zstd\"`",
            "content": content,
            "headers": {
                "ETag": header("string", "For If-None-Match"),
                "Bluerank-Rows": header("integer", "The row count; absent with `bbox` or `where`"),
                "Bluerank-To": header("integer", "Where the prefix ends"),
                "Bluerank-Error": header("number", "With `max_error`: the prefix's error"),
                "Bluerank-Max-Error-Reached": header("boolean", "With `max_error`: false if no \
                    stored prefix is that good, so that all points are sent"),
                "Bluerank-Skipped-Steps": header("integer", "For trajectories: how many steps \
                    are left out because they have none"),
            },
        },
        "409": {"description": "There is another version"},
        "429": {"description": "Too many answers in the formats of files are under way"},
    })
}

fn job_events() -> Value {
    let job = json!({"$ref": "#/components/schemas/Job"});
    let data =
        json!({"type": "string", "contentMediaType": "application/json", "contentSchema": job});
    json!({"text/event-stream": {"schema": {"type": "object", "properties": {"data": data}}}})
}

fn binary_schema() -> Value {
    json!({"type": "string", "format": "binary"})
}
