//! A scratch folder with a small spec and table, in which the binary runs.

use std::fs;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;
use zkdl::Weights;

const ZKDL: &str = env!("CARGO_BIN_EXE_zkdl");

/// Three chunks, the last of them short.
pub const SPEC: &str = r#"[model]
input = [3]
layers = [{ type = "linear", out = 4 }, { type = "relu" }, { type = "linear", out = 2 }]

[training]
loss = "mse"
learning_rate = 0.25
batch_size = 4
steps = 5

[proof]
steps_per_chunk = 2
"#;

pub const DATA: &str = "--data data.csv --target kind";
pub const TRAIN: &str = "train spec.toml --data data.csv --target kind";
pub const PROVE: &str = "prove spec.toml --data data.csv --target kind";

/// Three features, and a class that says whether the first exceeds the second.
pub fn example(index: usize) -> ([f64; 3], usize) {
    let features = [(7, 16), (5, 13), (3, 7)].map(|(a, m)| (index * a % m) as f64 / 16.0);
    (features, usize::from(features[0] > features[1]))
}

pub fn table(examples: std::ops::Range<usize>) -> String {
    let rows = examples.map(example).map(|([a, b, c], kind)| format!("{a},{b},{c},{kind}\n"));
    "a,b,c,kind\n".to_owned() + &rows.collect::<String>()
}

pub struct Desk(TempDir);

impl Desk {
    pub fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("spec.toml", SPEC);
        desk.write("data.csv", table(0..40));
        desk
    }

    /// With a finished proof in `out`, and what `prove` said of it.
    pub fn proved() -> (Self, Value) {
        let desk = Self::new();
        let proved = desk.json(&format!("{PROVE} --out out"), 0);
        (desk, proved)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    /// Writes [`SPEC`] with some text replaced.
    pub fn spec(&self, name: &str, changes: &[(&str, &str)]) {
        let change = |spec: String, (from, to): &(&str, &str)| {
            assert!(spec.contains(from), "{from}");
            spec.replace(from, to)
        };
        self.write(name, changes.iter().fold(SPEC.into(), change));
    }

    /// Flips a bit in the middle of a file.
    pub fn damage(&self, name: &str) {
        let mut bytes = self.read(name);
        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
        self.write(name, bytes);
    }

    /// `arguments` are separated by spaces. The shell runs `before`, and then becomes the binary.
    pub fn command_after(&self, before: &str, arguments: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", &format!("{before}\nexec \"$0\" \"$@\""), ZKDL]);
        command.args(arguments.split(' ')).current_dir(&self.0).env("TMPDIR", self.0.path());
        // With the feature `cuda`, `--device auto` would pick the simulator, which is slow.
        command.env("CUDA_VISIBLE_DEVICES", "");
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Everything that a command prints, given that it exits with `status`.
    #[track_caller]
    pub fn run(&self, arguments: &str, status: i32) -> String {
        let output = self.command_after("", arguments).output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr).into_owned();
        assert_eq!(errors.contains("error: "), status != 0, "{arguments}: {errors}");
        said(output, status)
    }

    /// Checks that a command exits with `status`, and says each of `phrases`.
    #[track_caller]
    pub fn says(&self, arguments: &str, status: i32, phrases: &[&str]) {
        assert_says(&self.run(arguments, status), phrases);
    }

    /// The one object that a command prints with `--json`, which must be all that it prints.
    #[track_caller]
    pub fn json(&self, arguments: &str, status: i32) -> Value {
        let output = self.command_after("", &format!("{arguments} --json")).output().unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
        let json: Value = serde_json::from_str(&said(output, status)).unwrap();
        assert_eq!((&json["ok"], json["error"].is_string()), (&(status == 0).into(), status != 0));
        json
    }

    /// Starts a command, and returns once it has written `file`.
    pub fn start(&self, arguments: &str, file: &str) -> Running {
        let mut child = self.command_after("", arguments).spawn().unwrap();
        while !self.has(file) {
            assert!(child.try_wait().unwrap().is_none(), "it ended before it wrote {file}");
            std::thread::sleep(Duration::from_millis(1));
        }
        Running(Some(child))
    }

    #[track_caller]
    pub fn assert_no_result(&self, out: &str) {
        for name in ["proof.zkdl", "model.safetensors", "loss.csv", "private/model.opening"] {
            assert!(!self.has(&format!("{out}/{name}")), "{out}/{name} was left behind");
        }
    }

    /// How many of `examples` the model of [`SPEC`] in `out` gets right, by plain arithmetic on its export.
    pub fn count_correct(&self, out: &str, examples: std::ops::Range<usize>) -> usize {
        let weights = Weights::load(self.path(&format!("{out}/model.safetensors"))).unwrap();
        let tensor = |name: String| weights.tensors().find(|tensor| tensor.0 == name).unwrap().2;
        let linear = |layer: usize, input: &[f64]| -> Vec<f64> {
            let rows = tensor(format!("{layer}.weight")).chunks(input.len());
            let dot = |row: &[f64]| row.iter().zip(input).map(|(w, x)| w * x).sum::<f64>();
            rows.zip(tensor(format!("{layer}.bias"))).map(|(row, bias)| dot(row) + bias).collect()
        };
        let correct = examples.map(example).filter(|(features, class)| {
            let hidden: Vec<_> = linear(0, features).iter().map(|x| x.max(0.0)).collect();
            let output = linear(2, &hidden);
            output[*class] > output[1 - class]
        });
        correct.count()
    }

    /// Checks that `out` holds a valid proof about the very model that an undisturbed `train` gives.
    #[track_caller]
    pub fn assert_proves_trained_model(&self, out: &str, train: &str) {
        self.run(&format!("{train} --out trained --overwrite"), 0);
        for name in ["model.safetensors", "loss.csv"] {
            assert_eq!(self.read(&format!("{out}/{name}")), self.read(&format!("trained/{name}")));
        }
        self.run(&format!("verify {out}/proof.zkdl --spec spec.toml"), 0);
        let opening = format!("--opening {out}/private/model.opening");
        self.run(&format!("open {out}/proof.zkdl {opening} --model trained/model.safetensors"), 0);
    }
}

/// A process that is killed when dropped, so that a failed test leaves none behind.
pub struct Running(Option<Child>);

impl Running {
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.0.as_ref().unwrap().id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub fn wait(mut self) -> Output {
        self.0.take().unwrap().wait_with_output().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

#[track_caller]
pub fn said(output: Output, status: i32) -> String {
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(status), "{text}");
    text
}

/// Lines may be wrapped anywhere.
#[track_caller]
pub fn assert_says(text: &str, phrases: &[&str]) {
    let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
    phrases.iter().for_each(|phrase| assert!(words.contains(phrase), "no {phrase:?} in: {text}"));
}
