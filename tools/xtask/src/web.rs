//! `cargo xtask web`: builds the page that verifies proofs in a browser, and checks or times it.

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use crate::cross::{Native, Toolchain, WASM};
use crate::setup::{Program, install_programs};
use crate::shell::{Result, execute, root, target_folder};

const COMPILERS: [Program; 3] = [
    Program { name: "clang", debian: &["clang"] },
    Program { name: "llvm-ar", debian: &["llvm"] },
    Program { name: "npm", debian: &["npm"] },
];
const BROWSER: Program = Program { name: "chromium", debian: &["chromium", "fonts-dejavu-core"] };

pub fn run(arguments: &[OsString]) -> Result<()> {
    match arguments {
        [] => build().map(drop),
        [flag] if flag == "--check" => check(),
        [flag, proofs @ ..] if flag == "--measure" && !proofs.is_empty() => measure(proofs),
        _ => Err("usage: cargo xtask web [--check | --measure PROOF...]".into()),
    }
}

fn build() -> Result<Toolchain> {
    install_programs(&COMPILERS)?;
    let toolchain = Toolchain::with(WASM)?;
    install_npm_packages()?;
    execute(cargo(&toolchain, "build")?.args(["--locked", "--release", "--target", WASM]))?;
    let module = builds()?.join(WASM).join("release/zkdl_web.wasm");
    let mut bindgen = cargo(&toolchain, "run")?;
    execute(bindgen.args(["--locked", "--package", "bindgen", "--"]).arg(module).arg("generated"))?;
    execute(&mut npm_run("bundle"))?;
    Ok(toolchain)
}

fn check() -> Result<()> {
    let toolchain = build()?;
    for flags in [&["--release", "--target", WASM][..], &["--package", "bindgen"]] {
        execute(cargo(&toolchain, "clippy")?.args(flags).args(["--", "--deny", "warnings"]))?;
    }
    execute(&mut npm_run("lint"))?;
    install_browser()?;
    execute(Native::for_tests()?.serve(&mut npm_run("test"))?)
}

fn measure(proofs: &[OsString]) -> Result<()> {
    build()?;
    install_browser()?;
    let proofs = proofs.iter().map(std::path::absolute).collect::<std::io::Result<Vec<_>>>()?;
    execute(Native::for_timing()?.serve(npm_run("measure").arg("--").args(proofs))?)
}

fn install_browser() -> Result<()> {
    if std::env::var_os("ZKDL_BROWSER").is_some() { Ok(()) } else { install_programs(&[BROWSER]) }
}

fn install_npm_packages() -> Result<()> {
    let (receipt, wanted) =
        (web().join("node_modules/installed.txt"), fs::read(web().join("package-lock.json"))?);
    if fs::read(&receipt).is_ok_and(|installed| installed == wanted) {
        return Ok(());
    }
    let flags = ["ci", "--no-audit", "--no-fund", "--ignore-scripts"];
    execute(Command::new("npm").args(flags).current_dir(web()))?;
    Ok(fs::write(receipt, wanted)?)
}

fn web() -> PathBuf {
    root().join("web")
}

fn builds() -> Result<PathBuf> {
    Ok(target_folder()?.join("web"))
}

fn cargo(toolchain: &Toolchain, subcommand: &str) -> Result<Command> {
    toolchain.cargo(&web(), subcommand, &builds()?)
}

fn npm_run(script: &str) -> Command {
    let mut command = Command::new("npm");
    command.args(["run", "--silent", script]).current_dir(web());
    command
}
