//! What the verifier asks of the worker that runs it. `worker/host.ts` is the other side.

use wasm_bindgen::prelude::*;
use zkdl_verifier::crypto::generators::Cache;

#[wasm_bindgen(raw_module = "../worker/host")]
extern "C" {
    /// Copies the file that is being taken into `bytes`, which has its length.
    #[wasm_bindgen(js_name = readFile)]
    pub fn read_file(bytes: &mut [u8]);
    pub fn progress(done: usize, steps: usize);
    /// Comes just before the trap that a panic ends in.
    pub fn panicked(message: &str);

    #[wasm_bindgen(js_name = readBlock)]
    fn read_block(name: &str, len: usize) -> Option<Vec<u8>>;
    #[wasm_bindgen(js_name = writeBlock)]
    fn write_block(name: &str, bytes: Vec<u8>);
    #[wasm_bindgen(js_name = canWriteBlocks)]
    fn can_write_blocks() -> bool;
}

pub struct BrowserCache;

impl Cache for BrowserCache {
    fn read(&self, name: &str, len: usize) -> Option<Vec<u8>> {
        read_block(name, len)
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        write_block(name, bytes.to_vec());
    }

    fn is_writable(&self) -> bool {
        can_write_blocks()
    }
}
