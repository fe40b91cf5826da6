//! The prover's side of [`zkdl_verifier::crypto::hiding`].

use ark_ff::{AdditiveGroup, Field, Zero};
use zeroize::Zeroizing;
use zkdl_verifier::crypto::encoding::encode_point;
use zkdl_verifier::crypto::hiding::{Constraint, Hidden, quadratic};

use super::generators::CommitKey;
use super::random::{Secret, SecretScalars};
use super::transcript::Sender;
use crate::Result;
use crate::backend::{Backend, Fr};

/// The prover's end of a transcript with hidden scalars.
pub(crate) struct HidingSender {
    pub clear: Sender,
    pub randomness: Secret,
    pads: SecretScalars,
    blind: SecretScalars,
    used: usize,
}

impl HidingSender {
    /// Commits to `count` pads.
    pub fn new<B: Backend>(
        backend: &B,
        key: &CommitKey<B>,
        mut clear: Sender,
        mut randomness: Secret,
        count: usize,
    ) -> Result<Self> {
        let (pads, blind) = (randomness.scalars(count), randomness.scalars(1));
        clear.send_point(&encode_point(backend.msm(&key.bases, &pads)? + key.blinder * blind[0]));
        Ok(Self { clear, randomness, pads, blind, used: 0 })
    }

    pub fn send(&mut self, value: Fr) -> Hidden {
        let masked = value + self.pads[self.used];
        self.clear.send_scalar(masked);
        self.used += 1;
        Hidden::unmask(masked, self.used - 1)
    }

    /// Proves `constraints`. Returns the whole proof, and whether they do hold.
    pub fn finish<B: Backend>(
        mut self,
        backend: &B,
        key: &CommitKey<B>,
        constraints: &[Constraint],
    ) -> Result<(Vec<u8>, bool)> {
        assert_eq!(self.used, self.pads.len(), "the plan counts every hidden scalar");
        let mixer = self.clear.transcript.challenge();
        let q = |z: &[Fr], c: Fr| quadratic(constraints, mixer, z, c);
        let (nonces, blinds) = (self.randomness.scalars(self.used), self.randomness.scalars(3));
        let response = |c: Fr| -> SecretScalars {
            Zeroizing::new(nonces.iter().zip(self.pads.iter()).map(|(d, p)| c * p + d).collect())
        };
        let (t0, t2) = (q(&nonces, Fr::ZERO), q(&self.pads, Fr::ONE));
        let t1 = q(&response(Fr::ONE), Fr::ONE) - t0 - t2;
        let values = [backend.msm(&key.bases, &nonces)?, key.product * t0, key.product * t1];
        for (value, blind) in values.into_iter().zip(blinds.iter()) {
            self.clear.send_point(&encode_point(value + key.blinder * blind));
        }

        let c = self.clear.transcript.challenge();
        response(c).iter().for_each(|z| self.clear.send_scalar(*z));
        self.clear.send_scalar(blinds[0] + c * self.blind[0]);
        self.clear.send_scalar(blinds[1] + c * blinds[2]);
        Ok((self.clear.finish(), t2.is_zero()))
    }
}

#[cfg(test)]
mod tests {
    use zkdl_verifier::crypto::generators::Generators;
    use zkdl_verifier::crypto::hiding::{HidingReceiver, proof_bytes};
    use zkdl_verifier::crypto::transcript::{Receiver, Transcript};

    use super::*;
    use crate::Rejection;
    use crate::backend::reference::Reference;

    /// Two claims of the form a · b = c.
    fn constraints(hidden: &[Hidden]) -> Vec<Constraint> {
        let claim = |abc: &[Hidden]| Constraint {
            total: abc[2].clone(),
            products: vec![[abc[0].clone(), abc[1].clone()]],
        };
        hidden.chunks(3).map(claim).collect()
    }

    fn verdict(values: [u64; 6], cheat: impl Fn(&mut HidingSender)) -> Result<(), Rejection> {
        let key = CommitKey::new(&Reference, 6).unwrap();
        let clear = Sender::new(Transcript::new(b"test", &[]));
        let mut sender =
            HidingSender::new(&Reference, &key, clear, Secret::from_bytes([1; 32]), 6).unwrap();
        let hidden = values.map(|value| sender.send(value.into()));
        cheat(&mut sender);
        let (proof, _) = sender.finish(&Reference, &key, &constraints(&hidden)).unwrap();
        assert_eq!(proof.len(), proof_bytes(6));

        let mut receiver =
            HidingReceiver::new(Receiver::new(Transcript::new(b"test", &[]), &proof))?;
        let hidden = values.map(|_| receiver.receive().unwrap());
        receiver.finish(&Generators::new(6), &constraints(&hidden))
    }

    #[test]
    fn true_products_pass_and_false_ones_fail_even_if_their_errors_cancel() {
        assert_eq!(verdict([2, 3, 6, 4, 5, 20], |_| ()), Ok(()));
        assert_eq!(verdict([2, 3, 7, 4, 5, 20], |_| ()), Err(Rejection::Relations));
        assert_eq!(verdict([2, 3, 6, 4, 5, 21], |_| ()), Err(Rejection::Relations));
        assert_eq!(verdict([2, 3, 7, 4, 5, 19], |_| ()), Err(Rejection::Relations));
    }

    #[test]
    fn a_pad_changed_to_mend_a_false_product_is_caught() {
        assert_eq!(
            verdict([2, 3, 7, 4, 5, 20], |sender| sender.pads[2] += Fr::ONE),
            Err(Rejection::Pads)
        );
    }
}
