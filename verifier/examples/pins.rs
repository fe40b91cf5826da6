//! Derives every generator that a cache may hold, and checks the pins in `crypto/pins.rs`.
//!
//!     cargo xtask pins

use std::process::ExitCode;

use group::{Curve, UncompressedEncoding};
use sha2::{Digest, Sha256};
use zkdl_verifier::crypto::generators::{ENTRIES, KEYS, Sequence};

/// Prints each block's true pin, and counts those that differ from the code's.
fn wrong_pins<G: Curve<Affine: UncompressedEncoding>>(sequence: &Sequence<G>) -> usize {
    let (mut start, mut wrong) = (0, 0);
    for &(end, pin) in sequence.pins {
        let block = Sequence::encode(&sequence.derive(start..end));
        let digest = hex::encode(Sha256::digest(block));
        println!("    ({end}, {digest:?}),");
        wrong += usize::from(digest != pin);
        start = end;
    }
    wrong
}

fn main() -> ExitCode {
    let wrong = wrong_pins(&ENTRIES) + wrong_pins(&KEYS);
    eprintln!("{wrong} pins are wrong");
    ExitCode::from(u8::from(wrong > 0))
}
