//! `cargo xtask python`: builds the Python package in an environment of its own, and checks it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::gpu_env::on_gpu_or_simulator;
use crate::setup::install_debian;
use crate::shell::{Result, cargo, execute, output, root, target_folder};

/// PyTorch's own wheels bring gigabytes of CUDA libraries.
const DEBIAN_PACKAGES: [&str; 2] = ["python3-torch", "python3-venv"];
const FEATURES: &str = "cuda,reuse-test-build";
const SUITABLE: &str = "import ensurepip, importlib.util, sys, tomllib; \
                        assert importlib.util.find_spec('torch') and sys.prefix == sys.base_prefix";

/// With `arguments`, it runs only pytest, on them.
pub fn run(arguments: &[OsString]) -> Result<()> {
    let (package, target) = (root().join("python"), target_folder()?);
    let home = target.join("python");
    make_environment(&home, &package.join("requirements-dev.txt"))?;
    let inherited = env::var_os("PATH").unwrap_or_default();
    let ours = [home.join("bin"), target.join("debug")];
    let path = env::join_paths(ours.into_iter().chain(env::split_paths(&inherited)))?;
    let tool = |name: &str, arguments: &[&str]| {
        let mut command = Command::new(home.join("bin").join(name));
        command.args(arguments).current_dir(&package).env("PATH", &path);
        command.env("RUFF_CACHE_DIR", home.join("ruff")).env("MYPY_CACHE_DIR", home.join("mypy"));
        command
    };

    if arguments.is_empty() {
        execute(cargo("fmt").args(["--package", "zkdl-python", "--check"]))?;
        let mut clippy = cargo("clippy");
        clippy.args(["--package", "zkdl-python", "--no-deps", "--features", FEATURES]);
        execute(on_gpu_or_simulator(clippy.args(["--", "--deny", "warnings"]))?)?;
        execute(&mut tool("ruff", &["check", ".."]))?;
        execute(&mut tool("ruff", &["format", "--check", "--exclude", "*.md", ".."]))?;
        execute(&mut tool("mypy", &[]))?;
    }
    // The tests call the command line. With these flags, `cargo test` has already built it.
    let flags = ["--workspace", "--features", "zkdl/cuda", "--bins", "--examples"];
    execute(on_gpu_or_simulator(cargo("build").args(flags))?)?;

    let wheels = home.join("wheels");
    let _ = fs::remove_dir_all(&wheels);
    let mut build = tool("maturin", &["build", "--profile", "dev", "--auditwheel", "skip"]);
    build.args(["--features", FEATURES, "--compression-method", "stored", "--out"]);
    execute(on_gpu_or_simulator(build.arg(&wheels).env("CARGO_TARGET_DIR", &target))?)?;
    let mut install = pip_install(&home);
    execute(install.args(["--force-reinstall", "--no-index", "zkdl", "--find-links"]).arg(wheels))?;

    let mut tests = tool("pytest", &["-p", "no:cacheprovider"]);
    execute(on_gpu_or_simulator(tests.args(arguments))?)
}

fn make_environment(home: &Path, requirements: &Path) -> Result<()> {
    let (receipt, wanted) = (home.join("installed.txt"), fs::read_to_string(requirements)?);
    // An environment's scripts hold its path, so a copied one is made again.
    let wanted = format!("{}\n{wanted}", home.display());
    let interpreter = interpreter()?;
    if fs::read_to_string(&receipt).is_ok_and(|installed| installed == wanted) {
        return Ok(());
    }
    eprintln!("Installing the Python tools and Ray (350 MB) into {}", home.display());
    let create = ["-m", "venv", "--clear", "--system-site-packages"];
    execute(Command::new(interpreter).args(create).arg(home))?;
    execute(pip_install(home).args(["--ignore-installed", "--requirement"]).arg(requirements))?;
    Ok(fs::write(receipt, wanted)?)
}

fn pip_install(home: &Path) -> Command {
    let mut pip = Command::new(home.join("bin/pip"));
    pip.args(["install", "--quiet", "--disable-pip-version-check", "--no-deps", "--no-compile"]);
    pip
}

fn interpreter() -> Result<PathBuf> {
    let find = || {
        let suits = |python: &&str| output(Command::new(python).args(["-c", SUITABLE])).is_some();
        ["/usr/bin/python3", "python3"].into_iter().find(suits).map(PathBuf::from)
    };
    if find().is_none() {
        install_debian(&DEBIAN_PACKAGES)?;
    }
    find().ok_or_else(|| {
        format!(
            "the Python tests need Python 3.11 or later with PyTorch, outside any virtual \
             environment. On Debian, run\n\n    sudo apt-get install {}\n",
            DEBIAN_PACKAGES.join(" ")
        )
        .into()
    })
}
