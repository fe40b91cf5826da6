//! True proofs, edited, cut up and put together again. Each is stopped by the check that is named.

use std::fs;
use std::io::{self, Cursor, Read, Seek, SeekFrom};

use zkdl_verifier::crypto::encoding::{POINT_BYTES, SCALAR_BYTES};
use zkdl_verifier::crypto::generators::NoCache;
use zkdl_verifier::spec::Length::Steps;
use zkdl_verifier::spec::Spec;
use zkdl_verifier::spec::limits::SPEC_BYTES;
use zkdl_verifier::statement::chunks::{Boundary, ChunkVerifier};
use zkdl_verifier::statement::header::Header;
use zkdl_verifier::statement::setup::{Setup, Version};
use zkdl_verifier::wire::PREFIX_BYTES;

use super::forger::{Case, Forgery, honestly, in_chunk, verdict, verdict_of};
use super::messages::{self, Message};
use super::{VERSIONS, all_kinds, data_for, public, spec};
use crate::Rejection::{self, Length, Pads, Point, Relations, Scalar};
use crate::{Proof, Run, Weights};

/// Four chunks that differ in nothing but their index and their boundaries, from private initial
/// weights. The seed is used for nothing.
fn uniform_case(version: Version) -> Case {
    let spec = spec(
        "[3]",
        "{ type = 'linear', out = 1 }",
        "loss = 'mse'; learning_rate = 0.1; shuffle = false",
    );
    let spec = Spec { length: Steps(8), ..spec };
    Case::private(&spec, data_for(&spec, 3, 0)).in_version(version)
}

fn true_proof(case: &Case) -> Forgery {
    let proof = case.forger().forge(&honestly);
    assert_eq!(proof.verdict(), Ok(()));
    proof
}

/// From version 2 on, the kind of statement comes first.
fn spec_offset(file: &[u8]) -> usize {
    PREFIX_BYTES + usize::from(file[8] > 1)
}

/// `file` with its spec's text edited.
fn with_spec(file: &[u8], edit: impl Fn(&str) -> Vec<u8>) -> Vec<u8> {
    let start = spec_offset(file);
    let (len, rest) = file[start..].split_first_chunk().unwrap();
    let (text, rest) = rest.split_at(u64::from_le_bytes(*len) as usize);
    let text = edit(str::from_utf8(text).unwrap());
    [&file[..start], &(text.len() as u64).to_le_bytes(), &text, rest].concat()
}

#[test]
fn chunks_dropped_repeated_swapped_or_from_another_run_are_caught() {
    for version in VERSIONS {
        let case = uniform_case(version);
        let proof = true_proof(&case);
        let in_order = |order: &[usize]| {
            let chunks = order.iter().map(|&index| proof.chunks[index].clone()).collect();
            Forgery { chunks, ..proof.clone() }.verdict()
        };
        for order in [&[][..], &[0, 1, 2], &[0, 2, 3], &[0, 1, 2, 3, 3]] {
            assert_eq!(in_order(order), Err((Length, None)));
        }
        assert_eq!(in_order(&[0, 1, 1, 3]), in_chunk(2, Pads));
        assert_eq!(in_order(&[0, 2, 1, 3]), in_chunk(1, Pads));
        // In version 2, only the last chunk has the released model.
        let repeated =
            if version == Version::One { in_chunk(3, Pads) } else { Err((Length, None)) };
        assert_eq!(in_order(&[0, 1, 2, 2]), repeated);

        let mut forger = case.forger();
        forger.seed = 1;
        for (index, chunk) in forger.forge(&honestly).chunks.into_iter().enumerate() {
            let mut mixed = proof.clone();
            mixed.chunks[index] = chunk;
            assert_eq!(mixed.verdict(), in_chunk(index, Pads));
        }
    }
}

#[test]
fn a_chunk_that_is_true_at_another_index_too_is_bound_to_its_own() {
    for version in VERSIONS {
        let forgery = true_proof(&uniform_case(version));
        let proof = Proof::from_bytes(forgery.bytes()).unwrap();
        let verifier =
            ChunkVerifier::new(&proof.0.file.setup, &proof.0.file.header, &NoCache).unwrap();
        let start = Boundary::decode(proof.0.file.header.rows.start.clone()).unwrap();
        let (start, _) = verifier.verify(0, &start, &forgery.chunks[0]).unwrap();
        let verdict = |index, bytes: &[u8]| verdict_of(verifier.verify(index, &start, bytes));
        let chunk = &forgery.chunks[1];
        assert_eq!(verdict(1, chunk), Ok(()));
        assert_eq!(verdict(2, chunk), Err((Pads, None)));
        for wrong_length in [&chunk[..1], &chunk[..chunk.len() - 1], &[&chunk[..], &[0]].concat()] {
            assert_eq!(verdict(1, wrong_length), Err((Length, None)));
        }
    }
}

#[test]
fn a_statement_edited_after_proving_is_caught_even_if_it_is_still_true() {
    for version in VERSIONS {
        let file = true_proof(&uniform_case(version)).bytes();
        let edited = |old: &str, new: &str| {
            verdict(&with_spec(&file, |text| text.replacen(old, new, 1).into_bytes()))
        };
        assert_eq!(edited("seed = 0", "seed = 0"), Ok(()));
        // These leave every relation as it is, so only the transcript can tell.
        for (old, new) in
            [("seed = 0", "seed = 1"), ("steps = 8", "epochs = 8"), ("[model]", "[model] ")]
        {
            assert_eq!(edited(old, new), in_chunk(0, Pads));
        }
        assert_eq!(edited("learning_rate = 0.1", "learning_rate = 0.11"), in_chunk(0, Pads));
        assert_eq!(edited("steps = 8", "steps = 10"), Err((Length, None)));

        // A run cut short, with its statement to match.
        let mut short = true_proof(&uniform_case(version));
        short.chunks.remove(2);
        let short =
            with_spec(&short.bytes(), |text| text.replace("steps = 8", "steps = 6").into_bytes());
        assert_eq!(verdict(&short), in_chunk(0, Pads));
    }
}

#[test]
fn every_byte_of_the_header_is_in_the_statement_digest() {
    for version in VERSIONS {
        let mut header =
            Proof::from_bytes(true_proof(&uniform_case(version)).bytes()).unwrap().0.file.header;
        let original = header.digest();
        for index in 0..header.bytes.len() {
            header.bytes[index] ^= 1;
            assert_ne!(header.digest(), original);
            header.bytes[index] ^= 1;
        }
    }
}

#[test]
fn a_malformed_header_is_refused_for_its_own_reason() {
    for version in VERSIONS {
        let case = uniform_case(version);
        let file = true_proof(&case).bytes();
        let reason = |file: &[u8]| verdict(file).unwrap_err().0;
        let overwritten = |offset: usize, bytes: &[u8]| {
            let mut file = file.clone();
            file[offset..][..bytes.len()].copy_from_slice(bytes);
            reason(&file)
        };
        assert_eq!(overwritten(0, b"ZKDLDATA"), Rejection::Kind("proof"));
        assert_eq!(overwritten(8, &[3]), Rejection::Version(3));
        assert_eq!(overwritten(8, &[0]), Rejection::Version(0));
        assert!(verdict(&[&file[..8], &[3 - file[8]], &file[9..]].concat()).is_err());
        assert_eq!(overwritten(spec_offset(&file), &[0xff; 8]), Length);
        assert_eq!(reason(&[&file[..], &[0]].concat()), Length);
        assert_eq!(reason(&file[..file.len() - 1]), Length);

        let after_spec = spec_offset(&file) + 8 + case.setup.model.spec.to_string().len();
        // Version 2 has the number of sources, two of them, and a flag for the names and scales.
        let (private_flag, examples) = if version == Version::One {
            (after_spec, after_spec + 1)
        } else {
            (after_spec + 8, after_spec + 11)
        };
        let (features, byte_flag) = (examples + 8, examples + 16);
        let chunk_size = "[proof]\nsteps_per_chunk = 2";
        let statements = [
            (
                overwritten(private_flag, &[4]),
                if version == Version::One { "flag" } else { "source" },
            ),
            (overwritten(examples - 1, &[2]), "flag"),
            (overwritten(byte_flag, &[2]), "flag"),
            (overwritten(examples, &[0]), "size limits"),
            (overwritten(examples, &[0xff; 8]), "size limits"),
            (overwritten(features, &[0]), "size limits"),
            (overwritten(features, &[0xff; 8]), "size limits"),
            (overwritten(examples, &[2]), "only 2 examples"),
            (overwritten(features, &[4]), "model.input"),
            (reason(&with_spec(&file, |_| vec![0xff])), "UTF-8"),
            (
                reason(&with_spec(&file, |text| text.replace(chunk_size, "").into())),
                "steps_per_chunk",
            ),
        ];
        for (reason, expected) in statements {
            assert!(
                matches!(&reason, Rejection::Statement(text) if text.contains(expected)),
                "{reason}"
            );
        }
        // Private initial weights, passed off as the seed's.
        assert!(matches!(overwritten(private_flag, &[0]), Length | Pads));
        if version == Version::Two {
            for other_kind in [1, 2, 255] {
                assert!(matches!(overwritten(PREFIX_BYTES, &[other_kind]), Rejection::Kind(_)));
            }
            let one_source =
                [&file[..after_spec], &1u64.to_le_bytes(), &file[private_flag + 1..]].concat();
            assert!(
                matches!(reason(&one_source), Rejection::Statement(text) if text.contains("one source"))
            );
        } else {
            let named =
                with_spec(&file, |text| text.replace("out = 1", "name = 'a', out = 1").into());
            assert!(
                matches!(reason(&named), Rejection::Statement(text) if text.contains("format 1"))
            );
        }
    }
}

#[test]
fn a_spec_may_be_as_long_as_its_limit_and_no_longer() {
    for version in VERSIONS {
        let file = true_proof(&uniform_case(version)).bytes();
        let opened = |len: usize| {
            let pad = |text: &str| [text, &" ".repeat(len - text.len())].concat().into_bytes();
            verdict_of(Proof::from_bytes(with_spec(&file, pad)))
        };
        assert_eq!(opened(SPEC_BYTES), Ok(()));
        assert!(matches!(opened(SPEC_BYTES + 1), Err((Rejection::Statement(_), None))));
        // The header is cut off before the spec is parsed.
        assert_eq!(opened(3 * SPEC_BYTES), Err((Length, None)));
    }
}

#[test]
fn a_header_with_bytes_left_over_is_refused() {
    for version in VERSIONS {
        let proof = Proof::from_bytes(true_proof(&uniform_case(version)).bytes()).unwrap();
        let longer = [&proof.0.file.header.bytes[..], &[0]].concat();
        assert_eq!(Header::from_bytes::<Setup>(&longer).err(), Some(Length));
    }
}

#[test]
fn every_message_is_checked_for_its_encoding_and_none_can_be_changed() {
    for version in VERSIONS {
        let case = Case::new(&Spec { length: Steps(1), ..uniform_case(version).setup.model.spec })
            .in_version(version);
        let (setup, proof) = (&case.setup, true_proof(&case));
        let (file, header_len) = (proof.bytes(), proof.header.len());
        let rows = setup.data_rows().iter().sum::<usize>() + setup.boundary_rows();
        let mut all = vec![Message::Point; rows + setup.end_rows(0)];
        all.extend(messages::of(&setup.circuit, setup.plan(0)));

        let (mut offset, mut scalars) = (header_len - rows * POINT_BYTES, 0);
        for message in all {
            let verdict_with = |bytes: &[u8]| {
                let mut file = file.clone();
                file[offset..][..bytes.len()].copy_from_slice(bytes);
                verdict(&file)
            };
            let mut bad = vec![0; message.len()];
            // (0, 2) is on the curve, and has order 3. No element of the other groups is written so.
            bad[0] = 0x80;
            let (bad, reason) = match message {
                Message::Point | Message::Key => (bad, Point),
                Message::Target => (bad, Rejection::Target),
                Message::Scalar => (vec![0xff; SCALAR_BYTES], Scalar),
            };
            scalars += usize::from(message == Message::Scalar);
            // Scalars are many, and all are read by one function.
            if message != Message::Scalar
                || scalars % 16 == 1
                || offset + SCALAR_BYTES == file.len()
            {
                assert_eq!(verdict_with(&bad), Err((reason, (offset >= header_len).then_some(0))));
                // Only the last response is not followed by a challenge that the pads answer.
                let reason = if offset + SCALAR_BYTES == file.len() { Relations } else { Pads };
                assert_eq!(verdict_with(&message.hollow()), in_chunk(0, reason), "{message:?}");
            }
            offset += message.len();
        }
        assert_eq!(offset, file.len());
    }
}

#[test]
fn the_last_responses_which_no_challenge_follows_are_each_checked() {
    for version in VERSIONS {
        let file = true_proof(&uniform_case(version)).bytes();
        for (from_the_end, reason) in [(1, Relations), (2, Pads), (3, Pads)] {
            let mut file = file.clone();
            let offset = file.len() - from_the_end * SCALAR_BYTES;
            file[offset] ^= 1;
            assert_eq!(verdict(&file), in_chunk(3, reason));
        }
    }
}

#[test]
fn a_file_swapped_after_it_was_opened_cannot_pass_off_another_model() {
    for version in VERSIONS {
        let case = uniform_case(version);
        let (proof, folder) = (true_proof(&case), tempfile::tempdir().unwrap());
        let (mut decoy, path) = (proof.clone(), folder.path().join("proof.zkdl"));
        let rows = case.setup.end_rows(3) * POINT_BYTES;
        decoy.chunks[3][..rows].rotate_left(POINT_BYTES);
        fs::write(&path, decoy.bytes()).unwrap();
        let mut opened = Proof::open(&path).unwrap();
        fs::write(&path, proof.bytes()).unwrap();
        assert!(matches!(verdict_of(opened.verify()), Err((Rejection::Mismatch(_), None))));
    }
}

/// A file that has other contents once it has been read from.
struct TwoFaced(Cursor<Vec<u8>>, Vec<u8>);

impl Read for TwoFaced {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer);
        self.0.get_mut().clone_from(&self.1);
        count
    }
}

impl Seek for TwoFaced {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

#[test]
fn a_file_swapped_while_it_is_opened_cannot_pass_off_another_spec() {
    for version in VERSIONS {
        let file = true_proof(&uniform_case(version)).bytes();
        let decoy = with_spec(&file, |text| text.replace("seed = 0", "seed = 1").into_bytes());
        let mut proof = Proof::from_reader(TwoFaced(Cursor::new(decoy), file), "").unwrap();
        assert_eq!(verdict_of(proof.verify()), in_chunk(0, Pads));
    }
}

#[test]
fn a_statement_matches_only_its_own_spec() {
    for version in VERSIONS {
        let case = uniform_case(version);
        let (spec, file) = (&case.setup.model.spec, true_proof(&case).bytes());
        let statement = Proof::from_bytes(file).unwrap().verify().unwrap();
        let expects = |old: &str, new: &str| {
            verdict_of(statement.expect_spec(&spec.to_string().replace(old, new).parse().unwrap()))
        };
        assert_eq!(expects("steps = 8", "epochs = 8"), Ok(()));
        assert_eq!(expects("steps_per_chunk = 2", ""), Ok(()));
        for (old, new) in [
            ("steps = 8", "epochs = 7"),
            ("steps_per_chunk = 2", "steps_per_chunk = 4"),
            ("weight_integer_bits = 16", "weight_integer_bits = 17"),
            ("weight_decay = 0.0", "weight_decay = 0.0\nschedule.type = 'cosine'"),
            ("},\n]", "}, { type = 'relu' }]"),
        ] {
            assert!(matches!(expects(old, new), Err((Rejection::Mismatch(_), None))), "{new}");
        }
    }
}

#[test]
fn a_chunk_size_above_the_length_of_the_run_matches_a_proof_in_one_chunk() {
    let spec = Spec { length: Steps(1), steps_per_chunk: Some(9), ..all_kinds().remove(1) };
    let statement = Proof::from_bytes(true_proof(&Case::new(&spec)).bytes()).unwrap().claim();
    assert_eq!(statement.spec.0.steps_per_chunk, Some(1));
    assert_eq!(verdict_of(statement.expect_spec(public(&spec))), Ok(()));
}

#[test]
fn openings_open_only_the_committed_model_and_data() {
    let spec = Spec { length: Steps(1), ..all_kinds().remove(1) };
    let [
        (ours, data, model_opening, data_opening),
        (theirs, other_data, other_model_opening, other_data_opening),
    ] = [0, 1].map(|seed| {
        let (data, out) = (data_for(&spec, 5, seed), tempfile::tempdir().unwrap());
        let proved = Run::new(public(&spec), &data).prove(&out).unwrap();
        let read = |name: &str| fs::read(out.path().join(name)).unwrap();
        let proof = Proof::from_bytes(read("proof.zkdl")).unwrap();
        (
            (proof, proved.trained.weights),
            data,
            read("private/model.opening"),
            read("private/dataset.opening"),
        )
    });
    let (proof, weights) = ours;
    assert_ne!(proof.claim().dataset_digest, theirs.0.claim().dataset_digest);
    assert_ne!(proof.claim().model_digest, theirs.0.claim().model_digest);
    let mismatch = |result: crate::Result<()>| {
        matches!(verdict_of(result), Err((Rejection::Mismatch(_), None)))
    };
    proof.check_model(&model_opening, &weights).unwrap();
    proof.check_dataset(&data_opening, &data).unwrap();

    assert!(mismatch(proof.check_model(&other_model_opening, &theirs.1)));
    assert!(mismatch(proof.check_model(&model_opening, &theirs.1)));
    assert!(mismatch(proof.check_dataset(&other_data_opening, &other_data)));
    assert!(mismatch(proof.check_dataset(&data_opening, &other_data)));
    assert!(mismatch(proof.check_dataset(&data_opening, &data_for(&spec, 6, 0))));

    let (mut extra, mut missing) = (weights.clone(), Weights::new());
    extra.insert("1.weight", [1], vec![0.0]).unwrap();
    let (name, shape, values) = weights.tensors().next().unwrap();
    missing.insert(name, shape, values.to_vec()).unwrap();
    assert!(mismatch(proof.check_model(&model_opening, &extra)));
    assert!(mismatch(proof.check_model(&model_opening, &missing)));
    assert!(Weights::new().insert(name, shape, vec![f64::NAN; values.len()]).is_err());

    let mut damaged = model_opening.clone();
    damaged[PREFIX_BYTES] ^= 1;
    assert_eq!(verdict_of(proof.check_model(&damaged, &weights)), Err((Rejection::Checksum, None)));
    let swapped = verdict_of(proof.check_model(&data_opening, &weights));
    assert_eq!(swapped, Err((Rejection::Kind("model opening"), None)));
}
