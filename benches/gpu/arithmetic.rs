//! The element-wise kernels, on values that are already on the GPU. The library has no interface
//! this low, so they are launched through `cust`.

use std::ffi::c_void;
use std::{env, fs};

use ark_bls12_381::{Fq, Fr, G1Affine, G1Projective};
use ark_ff::{Field, Fp, FpConfig, UniformRand};
use criterion::{BenchmarkId, Criterion, Throughput};
use cust::context::Context;
use cust::device::Device;
use cust::memory::DeviceBuffer;
use cust::module::Module;
use cust::stream::{Stream, StreamFlags};

use crate::rng;

const BLOCK_THREADS: u32 = 128;
/// Inputs repeat with this period. The kernels' time does not depend on it.
const DISTINCT: usize = 64;

pub fn bench(criterion: &mut Criterion, len: usize) {
    let _context = Context::new(Device::get_device(0).unwrap()).unwrap();
    let ptx = match env::var_os("ZKDL_PTX").filter(|path| !path.is_empty()) {
        Some(path) => fs::read_to_string(path).unwrap(),
        None => include_str!(concat!(env!("OUT_DIR"), "/kernels.ptx")).to_owned(),
    };
    let module = Module::from_ptx(ptx, &[]).unwrap();
    let stream = Stream::new(StreamFlags::DEFAULT, None).unwrap();

    let mut rng = rng();
    let scalars: [Fr; DISTINCT] = std::array::from_fn(|_| Fr::rand(&mut rng));
    let coordinates: [Fq; DISTINCT] = std::array::from_fn(|_| Fq::rand(&mut rng));
    let points: [G1Affine; DISTINCT] = std::array::from_fn(|_| G1Affine::rand(&mut rng));
    let sums = [(); DISTINCT].map(|()| G1Projective::rand(&mut rng)).map(xyzz);
    let points = points.map(|point| [point.x, point.y]);
    let (scalars, coordinates) = (scalars.map(|x| [x]), coordinates.map(|x| [x]));

    let mut group = criterion.benchmark_group("arithmetic");
    group.throughput(Throughput::Elements(len as u64));
    for (kernel, buffers) in [
        ("fr_mul", Vec::from([(); 3].map(|()| upload(&scalars, len)))),
        ("fq_mul", [(); 3].map(|()| upload(&coordinates, len)).into()),
        ("fq_sqr", [(); 2].map(|()| upload(&coordinates, len)).into()),
        ("g1_add_mixed", vec![upload(&sums, len), upload(&points, len)]),
    ] {
        let (function, len) = (module.get_function(kernel).unwrap(), len as u32);
        let addresses = Vec::from_iter(buffers.iter().map(|b| b.as_device_ptr().as_raw()));
        let mut arguments: Vec<_> = addresses.iter().map(argument).collect();
        arguments.push(argument(&len));
        let blocks = len.div_ceil(BLOCK_THREADS);
        group.bench_function(BenchmarkId::new(kernel, len), |bencher| {
            bencher.iter(|| {
                // SAFETY: each kernel takes its buffers, which hold `len` items, and then `len`.
                unsafe { stream.launch(&function, blocks, BLOCK_THREADS, 0, &arguments) }.unwrap();
                stream.synchronize().unwrap();
            })
        });
    }
}

fn xyzz(point: G1Projective) -> [Fq; 4] {
    [point.x, point.y, point.z.square(), point.z.pow([3])]
}

/// `len` items, in the Montgomery form that arkworks and the kernels share.
fn upload<P: FpConfig<N>, const N: usize, const FIELDS: usize>(
    items: &[[Fp<P, N>; FIELDS]],
    len: usize,
) -> DeviceBuffer<u64> {
    let elements = items.iter().cycle().take(len).flatten();
    DeviceBuffer::from_slice(&Vec::from_iter(elements.flat_map(|element| element.0.0))).unwrap()
}

fn argument<T>(value: &T) -> *mut c_void {
    std::ptr::from_ref(value).cast_mut().cast()
}
