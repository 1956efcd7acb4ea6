//! Generates the gRPC code. `protox` compiles the definitions, so no `protoc` is needed.

use std::error::Error;
use std::fs;
use std::path::Path;

/// The messages that mirror a JSON document of the HTTP API, and are converted through JSON.
const MESSAGES_MIRRORING_JSON: &str = "Category ListDatasetsResponse DatasetSummary Dataset Field Step Bounds PeriodicBox \
    FieldGroup ErrorEntry ImportanceEntry Settings ListJobsResponse Job";

pub fn generate(out: &Path) -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=proto");
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_source_info(true);
    compiler.open_files(["bluerank/v1/bluerank.proto", "arrow/flight.proto"])?;
    fs::write(out.join("descriptors.bin"), compiler.encode_file_descriptor_set())?;

    let mut builder = tonic_prost_build::configure().build_client(false).bytes(".");
    for message in MESSAGES_MIRRORING_JSON.split_whitespace() {
        let serde = "#[derive(serde::Serialize, serde::Deserialize)] #[serde(default)]";
        builder = builder.message_attribute(format!(".bluerank.v1.{message}"), serde);
    }
    for field in ["Field.min", "Field.max", "PeriodicBox.vectors"] {
        let numbers = r#"#[serde(deserialize_with = "super::convert::numbers")]"#;
        builder = builder.field_attribute(format!(".bluerank.v1.{field}"), numbers);
    }
    let text = r#"#[serde(deserialize_with = "super::convert::text")]"#;
    builder = builder.field_attribute(".bluerank.v1.Category.value", text);
    Ok(builder.compile_fds(compiler.file_descriptor_set())?)
}
