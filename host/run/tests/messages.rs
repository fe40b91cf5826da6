//! The messages of a chunk's proof, in order, as `docs/format.md` lists them.

use zkdl_verifier::protocol::{Circuit, Plan};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Message {
    Scalar,
    Point,
    Key,
    Target,
}

impl Message {
    pub fn len(self) -> usize {
        match self {
            Self::Scalar => 32,
            Self::Point => 48,
            Self::Key => 96,
            Self::Target => 288,
        }
    }

    /// Zero, or the identity.
    pub fn hollow(self) -> Vec<u8> {
        let mut bytes = vec![0; self.len()];
        bytes[0] = if matches!(self, Self::Point | Self::Key) { 0xc0 } else { 0 };
        bytes
    }
}

pub(super) fn of(circuit: &Circuit, plan: &Plan) -> Vec<Message> {
    use Message::{Key, Point, Scalar, Target};

    let rounds = circuit.scheme.opening_rounds as usize;
    let rows = plan.grid.map_or((Point, plan.bit_rows), |grid| (Target, grid.lines));
    let mut runs = vec![(Point, 1), rows, (Scalar, plan.hidden - 1)];
    if let Some(grid) = plan.grid {
        runs.push((Point, 1));
        runs.extend([(Target, 2), (Point, 2)].repeat(grid.rounds()));
        runs.extend([(Point, 1), (Key, 1)]);
    }
    runs.extend([
        (Point, 1),
        (Scalar, 3),
        (Point, 2 * rounds),
        (Scalar, circuit.row_width() >> rounds),
    ]);
    runs.extend([(Point, 3), (Scalar, plan.hidden + 2)]);
    runs.into_iter().flat_map(|(message, count)| vec![message; count]).collect()
}

/// `proof`, cut into its messages.
pub(super) fn split<'a>(
    circuit: &Circuit,
    plan: &Plan,
    mut proof: &'a [u8],
) -> Vec<(Message, &'a [u8])> {
    let cut = |message: Message| (message, proof.split_off(..message.len()).unwrap());
    let messages = of(circuit, plan).into_iter().map(cut).collect();
    assert!(proof.is_empty());
    messages
}
