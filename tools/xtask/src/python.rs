//! `cargo xtask python`: builds the Python package, and checks it on the oldest PyTorch and on a current one.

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

/// What runs on a current PyTorch. The rest, and these without `tests/export`, run on the oldest.
const CURRENT_TESTS: [&str; 3] = ["tests/export", "tests/test_torch.py", "tests/test_version_1.py"];
/// Pytest's exit code when its arguments select nothing.
const NO_TESTS: u8 = 5;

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
        execute(clippy.args(["--", "--deny", "warnings"]))?;
        execute(&mut tool("ruff", &["check", ".."]))?;
        execute(&mut tool("ruff", &["format", "--check", "--exclude", "*.md", ".."]))?;
        execute(&mut tool("mypy", &[]))?;
    }
    // The tests call the command line. With these flags, `cargo test` has already built it.
    let flags = ["--workspace", "--features", "zkdl/cuda", "--bins", "--examples"];
    execute(cargo("build").args(flags))?;

    let wheels = home.join("wheels");
    let _ = fs::remove_dir_all(&wheels);
    let mut build = tool("maturin", &["build", "--profile", "dev", "--auditwheel", "skip"]);
    build.args(["--features", FEATURES, "--compression-method", "stored", "--out"]);
    execute(build.arg(&wheels).env("CARGO_TARGET_DIR", &target))?;

    let paths: Vec<_> = arguments.iter().filter_map(|argument| test_path(argument)).collect();
    let test = |environment: &Path, defaults: &[&str]| {
        install_wheel(environment, &wheels)?;
        let mut tests = Command::new(environment.join("bin/python"));
        tests.args(["-m", "pytest", "-p", "no:cacheprovider"]).args(arguments);
        tests.args(if paths.is_empty() { defaults } else { &[] });
        execute(on_gpu_or_simulator(tests.current_dir(&package).env("PATH", &path))?)
    };
    if paths.iter().any(|path| path.starts_with(CURRENT_TESTS[0])) {
        return test(&current_environment()?, &[]);
    }
    let oldest = test(&home, &[]);
    if !paths.is_empty() {
        return oldest;
    }
    let is_empty = |outcome: &Result<()>| outcome.as_ref().is_err_and(|it| it.code == NO_TESTS);
    match (oldest, test(&current_environment()?, &CURRENT_TESTS)) {
        (empty, other) | (other, empty) if is_empty(&empty) => other,
        (oldest, current) => oldest.and(current),
    }
}

/// `cargo xtask pytorch`: a long training in both zkdl and PyTorch, on a release build.
pub fn compare(arguments: &[OsString]) -> Result<()> {
    let (package, target) = (root().join("python"), target_folder()?);
    let (home, current) = (target.join("python"), current_environment()?);
    make_environment(&home, &package.join("requirements-dev.txt"))?;
    let wheels = home.join("release-wheels");
    let _ = fs::remove_dir_all(&wheels);
    let mut build = Command::new(home.join("bin/maturin"));
    build.args(["build", "--release", "--auditwheel", "skip", "--out"]).arg(&wheels);
    execute(build.current_dir(&package).env("CARGO_TARGET_DIR", &target))?;
    install_wheel(&current, &wheels)?;
    let script = package.join("benches/against_pytorch.py");
    execute(Command::new(current.join("bin/python")).arg(script).args(arguments))
}

fn test_path(argument: &OsString) -> Option<&str> {
    argument.to_str().filter(|argument| argument.starts_with("tests"))
}

fn install_wheel(environment: &Path, wheels: &Path) -> Result<()> {
    let mut install = pip_install(environment);
    execute(install.args(["--force-reinstall", "--no-index", "zkdl", "--find-links"]).arg(wheels))
}

/// PyTorch from conda-forge, whose build for CPUs brings no CUDA libraries.
fn current_environment() -> Result<PathBuf> {
    let home = target_folder()?.join("pytorch");
    let requirements = root().join("python/requirements-conda.txt");
    let receipt = home.join("installed.txt");
    let wanted = format!("{}\n{}", home.display(), fs::read_to_string(&requirements)?);
    if fs::read_to_string(&receipt).is_ok_and(|installed| installed == wanted) {
        return Ok(home);
    }
    let is_there = |tool: &&str| output(Command::new(tool).arg("--version")).is_some();
    let installer = ["micromamba", "mamba", "conda"].into_iter().find(is_there).ok_or(
        "the tests on a current PyTorch need micromamba, mamba or conda; put one on the PATH",
    )?;
    eprintln!("Installing a current PyTorch (2 GB) into {}", home.display());
    let _ = fs::remove_dir_all(&home);
    let mut create = Command::new(installer);
    create.args(["create", "--yes", "--quiet", "--override-channels", "--channel", "conda-forge"]);
    execute(create.arg("--prefix").arg(&home).arg("--file").arg(requirements))?;
    fs::write(receipt, wanted)?;
    Ok(home)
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
    let mut pip = Command::new(home.join("bin/python"));
    pip.env("PIP_ROOT_USER_ACTION", "ignore").args(["-m", "pip"]);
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
