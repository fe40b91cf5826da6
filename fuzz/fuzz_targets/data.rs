//! No data file panics its reader. The seeds lead to the parsers that are zkdl's own.

#![no_main]

use zkdl::{DataSource, Dataset};
use zkdl_fuzz::seed;

fn seed_with_formats() {
    seed("data", "table", b"Title\n,a,y\n0,1.5,u\n1,\"2,000\",v\n");
    seed("data", "libsvm", b"# comment\n1 qid:2 1:0.5 3:-2\n0 2:1e1 # comment\n");
    let header = b"{u'descr': '|u1', 'fortran_order': False, 'shape': (2L, 2L), }\n";
    let npy = [&b"\x93NUMPY\x01\x00"[..], &[header.len() as u8, 0], header, &[1; 4]].concat();
    seed("data", "npy", &npy);
    seed("data", "cifar-100", &[7; 3074]);
}

libfuzzer_sys::fuzz_target!(init: seed_with_formats(), |bytes: &[u8]| {
    let path = std::env::temp_dir().join(format!("zkdl-fuzz-data-{}", std::process::id()));
    std::fs::write(&path, bytes).unwrap();
    for source in [DataSource::new(&path), DataSource::new(&path).target("last")] {
        if let Ok(data) = Dataset::load(&source) {
            assert!(data.examples() > 0 && data.features() > 0);
        }
    }
    std::fs::remove_file(path).unwrap();
});
