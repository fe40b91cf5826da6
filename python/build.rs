fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // zkdl defines the CUDA functions that it calls, to guard them. A driver that another package has
    // loaded globally must not take their place.
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        println!("cargo::rustc-cdylib-link-arg=-Wl,-Bsymbolic-functions");
    }
}
