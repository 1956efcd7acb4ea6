//! The build script. Only the feature `server` needs one: for its gRPC code and the web viewer.

#[cfg(feature = "server")]
mod grpc;
#[cfg(feature = "server")]
mod viewer;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=build");
    #[cfg(feature = "server")]
    {
        let out = std::path::PathBuf::from(std::env::var("OUT_DIR")?);
        viewer::provide(&out)?;
        grpc::generate(&out)?;
    }
    Ok(())
}
