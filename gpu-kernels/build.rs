//! Publishes the folder of these sources, which zkdl's build script compiles to PTX. It is not
//! beside zkdl's when both come from a registry.

fn main() {
    let root = std::env::var("CARGO_MANIFEST_DIR").expect("cargo sets CARGO_MANIFEST_DIR");
    println!("cargo::metadata=root={root}");
    println!("cargo::rerun-if-changed=build.rs");
}
