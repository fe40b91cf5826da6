//! Table I of Sun, Bai, Li and Zhang, "zkDL", measured by its authors on an NVIDIA A100.

use crate::case::{Case, PAPER};

/// Costs per step.
#[derive(Clone, Copy)]
pub struct Quoted {
    pub prove_seconds: f64,
    pub verify_seconds: f64,
    pub kilobytes: f64,
}

/// T', the batch size, then proving time, commitment size, proof size and verifying time.
const TABLE: [(usize, usize, [f64; 4]); 18] = [
    (1, 16, [6.0, 230.0, 11.0, 6.0]),
    (1, 32, [6.1, 260.0, 11.0, 6.2]),
    (1, 64, [6.2, 270.0, 12.0, 6.3]),
    (4, 16, [1.8, 110.0, 3.1, 1.8]),
    (4, 32, [1.8, 120.0, 3.3, 1.9]),
    (4, 64, [1.9, 120.0, 3.4, 1.9]),
    (16, 16, [0.83, 56.0, 0.81, 0.80]),
    (16, 32, [0.83, 60.0, 0.86, 0.82]),
    (16, 64, [0.84, 61.0, 0.88, 0.84]),
    (64, 16, [0.84, 28.0, 0.31, 0.53]),
    (64, 32, [0.83, 30.0, 0.32, 0.52]),
    (64, 64, [0.85, 30.0, 0.34, 0.56]),
    (256, 16, [0.84, 14.0, 0.085, 0.30]),
    (256, 32, [0.84, 15.0, 0.089, 0.33]),
    (256, 64, [0.84, 15.0, 0.091, 0.33]),
    (1024, 16, [0.85, 8.2, 0.030, 0.18]),
    (1024, 32, [0.85, 8.6, 0.032, 0.19]),
    (1024, 64, [0.86, 8.7, 0.033, 0.19]),
];

pub fn of(case: &Case) -> Option<Quoted> {
    let row = TABLE.iter().find(|&&(chunk, batch, _)| {
        (PAPER, chunk, batch) == (case.network, case.chunk, case.batch)
    });
    row.map(|&(.., [prove_seconds, commitments, proof, verify_seconds])| Quoted {
        prove_seconds,
        verify_seconds,
        kilobytes: commitments + proof,
    })
}
