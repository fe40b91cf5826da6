//! Tests that need a process of their own: the driver reads its environment once, and a fault ends
//! the use of the GPU.

use std::ffi::OsStr;
use std::process::Command;
use std::{env, fs, thread};

use super::failures::{assert_fails, edited};
use crate::backend::conformance::{Fill, bits, tables, tensors};
use crate::backend::cuda::Cuda;
use crate::backend::cuda::driver::Grid;
use crate::backend::{Backend, Fr};

/// Runs the calling test again in a new process with these `variables`, where it runs `body`.
fn isolate(variables: &[(&str, &OsStr)], body: impl FnOnce()) {
    const MARKER: &str = "ZKDL_ISOLATED_TEST";
    if env::var_os(MARKER).is_some() {
        return body();
    }
    let variables = [variables, &[(MARKER, "1".as_ref())]].concat();
    run_tests(&["--exact", thread::current().name().unwrap()], &variables);
}

fn run_tests(filter: &[&str], variables: &[(&str, &OsStr)]) {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(filter).env_remove("PTX_SIM_STATS").envs(variables.iter().copied());
    let output = command.output().unwrap();
    let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && !report.contains(" 0 passed"), "{report}");
}

/// The simulator then runs blocks and warps in a random order, as a GPU may.
#[test]
fn the_order_of_blocks_and_warps_does_not_matter() {
    run_tests(&["backend::cuda", "--skip", "isolated"], &[("PTX_SIM_SHUFFLE", "1".as_ref())]);
}

#[test]
fn a_hidden_gpu_is_reported() {
    isolate(&[("CUDA_VISIBLE_DEVICES", "-1".as_ref())], || {
        assert_fails(Cuda::open(), &["no GPU is visible", "--device cpu"]);
    });
}

#[test]
fn the_environment_chooses_other_ptx_and_all_of_it_is_tested() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("other.ptx");
    fs::write(&path, edited("add_tables", "addc.cc", "add.cc")).unwrap();
    isolate(&[("ZKDL_PTX", path.as_ref())], || assert_fails(Cuda::open(), &["`add_tables`"]));
}

#[test]
fn a_fault_names_its_kernel_and_later_calls_fail_cleanly() {
    isolate(&[], || {
        let gpu = Cuda::open().unwrap();
        let table = gpu.table(&[Fr::from(1)]).unwrap();
        // SAFETY: the kernel faults on its null pointers, in a process that exists for that.
        unsafe { gpu.device.launch("fq_sqr", Grid::new(1, 1), &[&0u64, &0u64, &1u32]) }.unwrap();
        assert_fails(gpu.read(&table), &["`fq_sqr`", "a kernel faulted"]);
        assert_fails(gpu.read(&table), &["CUDA error"]);
    });
}

/// On the simulator, the driver itself runs out: the other handle takes memory that `gpu` counts on.
#[test]
fn memory_lost_to_another_user_is_made_up_on_the_host() {
    const MEMORY: usize = 1 << 16;
    let memory = MEMORY.to_string();
    isolate(&[("PTX_SIM_MEMORY", memory.as_ref()), ("PTX_SIM_SHUFFLE", "1".as_ref())], || {
        let (gpu, other) = (Cuda::open().unwrap(), Cuda::open().unwrap());
        let _taken = other.device.allocate::<u8>(MEMORY / 8 * 7).unwrap();
        tensors::matmul_case(&gpu, [20, 70, 20], [20, 20], Fill::Mixed);
        tables::sumcheck_case(&gpu, &[[600, 237]], Fill::Mixed);
        bits::booleanity_case(&gpu, &[300, 17], 12, Fill::Mixed);
    });
}
