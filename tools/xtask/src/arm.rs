//! `cargo xtask arm`: builds zkdl for aarch64, and holds it against the native binary under qemu-user.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::cross::{ARM, Native, Toolchain};
use crate::setup::{Program, install_programs};
use crate::shell::{Result, execute, root, target_folder};

const COMPILER: Program = Program {
    name: "aarch64-linux-gnu-gcc",
    debian: &["gcc-aarch64-linux-gnu", "libc6-dev-arm64-cross"],
};
const EMULATOR: Program = Program { name: "qemu-aarch64", debian: &["qemu-user"] };
/// Where Debian keeps that target's C library.
const LIBRARIES: &str = "/usr/aarch64-linux-gnu";

const FROZEN_PROOFS: [&str; 4] = ["conv", "dense", "pooled", "table/run"];
const INVALID: i32 = 1;

#[derive(Clone, Copy, Debug)]
enum Machine {
    Arm,
    Native,
}

struct Binaries {
    arm: PathBuf,
    native: Native,
}

pub fn run() -> Result<()> {
    install_programs(&[COMPILER, EMULATOR])?;
    let builds = target_folder()?.join("arm");
    let binaries = Binaries { arm: build(&builds)?, native: Native::for_tests()? };
    let (frozen, scratch) = (root().join("tests/fixtures/v1"), builds.join("runs"));
    for name in FROZEN_PROOFS {
        binaries.verify_on_both(&frozen.join(name).join("proof.zkdl"), 0)?;
    }

    let _ = fs::remove_dir_all(&scratch);
    fs::create_dir_all(&scratch)?;
    let (ours, theirs) = (scratch.join("arm"), scratch.join("native"));
    binaries.prove(Machine::Arm, &frozen.join("dense"), &ours)?;
    binaries.prove(Machine::Native, &frozen.join("dense"), &theirs)?;
    if fs::read(ours.join("model.safetensors"))? != fs::read(theirs.join("model.safetensors"))? {
        return Err(format!("the weights differ between the runs in {}", scratch.display()).into());
    }
    binaries.verify_on_both(&ours.join("proof.zkdl"), 0)?;

    let (mut bytes, altered) = (fs::read(ours.join("proof.zkdl"))?, scratch.join("altered.zkdl"));
    let third = bytes.len() / 3;
    bytes[third] ^= 1;
    fs::write(&altered, bytes)?;
    binaries.verify_on_both(&altered, INVALID)
}

fn build(builds: &Path) -> Result<PathBuf> {
    let mut build = Toolchain::with(ARM)?.cargo(&root(), "build", builds)?;
    build.args(["--locked", "--release", "--target", ARM]);
    build.args(["--no-default-features", "--package", "zkdl", "--bin", "zkdl"]);
    // The runs are so small that optimising would take longer than it saves.
    for setting in ["opt-level=0", "debug=false", "overflow-checks=true"] {
        build.arg(format!("--config=profile.release.{setting}"));
    }
    build.env("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER", COMPILER.name);
    execute(build.env("CC_aarch64_unknown_linux_gnu", COMPILER.name))?;
    Ok(builds.join(ARM).join("release/zkdl"))
}

impl Binaries {
    /// What `zkdl ARGUMENTS` prints, if it ends with `status`.
    fn run(&self, machine: Machine, arguments: &[&OsStr], status: i32) -> Result<Vec<u8>> {
        let mut command = match machine {
            Machine::Arm => Command::new(EMULATOR.name),
            Machine::Native => Command::new(&self.native.binary),
        };
        match machine {
            Machine::Arm => command.args(["-L", LIBRARIES]).arg(&self.arm),
            Machine::Native => self.native.serve(&mut command)?,
        };
        // Without a cache, each derives its own generators.
        command.args(arguments).env("ZKDL_CACHE", "").env_remove("ZKDL_CPU").stdin(Stdio::null());
        eprintln!("{machine:?}: zkdl {}", arguments.join(" ".as_ref()).display());
        let output = command.output()?;
        let printed = [output.stdout, output.stderr].concat();
        if output.status.code() != Some(status) {
            let (found, printed) = (output.status, String::from_utf8_lossy(&printed));
            return Err(format!("it ended with {found}, not {status}:\n{printed}").into());
        }
        Ok(printed)
    }

    fn prove(&self, machine: Machine, inputs: &Path, out: &Path) -> Result<()> {
        let (spec, data) = (inputs.join("spec.toml"), inputs.join("data.csv"));
        let flags = ["prove", "--device=cpu", "--target=label", "--standardize", "--data"];
        let files = [data.as_os_str(), spec.as_os_str(), "--out".as_ref(), out.as_os_str()];
        self.run(machine, &[&flags.map(OsStr::new)[..], &files].concat(), 0).map(drop)
    }

    /// Both must say the same, digests and reasons included.
    fn verify_on_both(&self, proof: &Path, status: i32) -> Result<()> {
        let verify = |machine| self.run(machine, &["verify".as_ref(), proof.as_ref()], status);
        let (arm, native) = (verify(Machine::Arm)?, verify(Machine::Native)?);
        if arm != native {
            let [arm, native] = [&arm, &native].map(|text| String::from_utf8_lossy(text));
            return Err(format!("ARM says\n{arm}\nbut the native binary says\n{native}").into());
        }
        Ok(())
    }
}
