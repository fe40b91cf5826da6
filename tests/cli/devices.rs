//! `zkdl doctor`, and machines whose driver is missing or answers strangely.

use crate::harness::Desk;

#[test]
fn the_doctor_tests_and_times_each_operation_of_the_cpu() {
    let (desk, names) = (Desk::new(), ["roots", "booleanity", "commitments to bits"]);
    let report = desk.json("doctor --device cpu", 0);
    let checks = report["checks"].as_array().unwrap();
    assert!(names.iter().all(|name| checks.iter().any(|check| check["name"] == *name)));
    assert!(checks.iter().all(|check| check["seconds"].is_f64()));
    desk.says("doctor", 0, &["no GPU: ", "booleanity", "Every answer is right"]);
    assert_eq!(desk.json("doctor --device cuda", 2)["error_kind"], "device");
}

#[cfg(all(feature = "cuda", target_os = "linux"))]
mod drivers {
    use std::process::Command;

    use crate::harness::{Desk, PROVE, assert_says, said};

    fn run(desk: &Desk, arguments: &str, status: i32) -> String {
        let mut command = desk.command_after("", arguments);
        said(command.env("LD_LIBRARY_PATH", desk.path("")).output().unwrap(), status)
    }

    /// A file that is no library hides any real driver.
    #[test]
    fn without_a_driver_the_cpu_proves_and_says_why() {
        let desk = Desk::new();
        desk.write("libcuda.so.1", "");
        let proved = run(&desk, &format!("{PROVE} --out out"), 0);
        assert_says(&proved, &["CPU", "no GPU: NVIDIA's driver cannot be loaded"]);
        assert_says(&run(&desk, "doctor --device cuda", 2), &["cannot be loaded", "--device cpu"]);
    }

    #[test]
    fn a_code_that_cust_lacks_and_a_missing_function_are_plain_errors() {
        let desk = Desk::new();
        for (code, phrases) in [
            (46, ["error 46 while starting", "reserved for another process"]),
            (123_456, ["error 123456 while starting", "nvidia-smi"]),
            (0, ["error 302 while looking for a GPU", "too old"]),
        ] {
            desk.write("mock.c", format!("int cuInit(unsigned flags) {{ return {code}; }}"));
            let mut compile = Command::new("cc");
            compile.args(["-shared", "-fPIC", "-o", "libcuda.so.1", "mock.c"]);
            assert!(compile.current_dir(desk.path("")).status().unwrap().success());
            assert_says(&run(&desk, "doctor --device cuda", 2), &phrases);
        }
    }
}
