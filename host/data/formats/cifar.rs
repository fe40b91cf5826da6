//! CIFAR-10 binary: records of a label byte and 3 × 32 × 32 pixels, with no header.

use super::Contents;
use crate::Result;
use crate::data::columns::{Request, Role};
use crate::data::element::{ByteOrder, Element};
use crate::data::input::Input;
use crate::data::labels::Labels;
use crate::data::matrix::{Matrix, Origin};
use crate::data::message::refuse;
use crate::data::text;

const PIXELS: usize = 3 * 32 * 32;
const RECORD: usize = 1 + PIXELS;
const CLASSES: u8 = 10;

pub(super) fn matches(head: &[u8], len: u64) -> bool {
    // A table may start with a tab, which is also label 9.
    let is_table = || text::is_text(head) && head.iter().any(|byte| b"\r\n".contains(byte));
    len.is_multiple_of(RECORD as u64) && head.first().is_some_and(|&b| b < CLASSES) && !is_table()
}

pub(super) fn read(input: Input, request: Request<'_>) -> Result<Contents> {
    let names_columns = request.target.is_some() || !request.ignore.is_empty();
    if request.role == Role::Both && names_columns && !request.held_out {
        let problem = "CIFAR-10 files have their own labels; leave out --target and --ignore";
        return Err(refuse(input.name, problem));
    }
    let examples = usize::try_from(input.len / RECORD as u64).unwrap_or(usize::MAX);
    let origin = Origin::new(&input.name);

    let pixels = Matrix::new(origin.clone(), vec![examples, PIXELS], true, {
        let input = input.clone();
        move |sink| {
            let mut run = Vec::with_capacity(PIXELS);
            for_each_record(&input, examples, |example, record| {
                run.clear();
                Element::U8.decode(ByteOrder::Little, &record[1..], &mut run);
                sink(example * PIXELS, &run)
            })
        }
    })?;
    let labels = Labels::from_matrix(Matrix::new(origin.clone(), vec![examples], true, |sink| {
        for_each_record(&input, examples, |example, &[label, ..]| {
            if label >= CLASSES {
                let problem = format!("the label is {label}, so this is not intact CIFAR-10 data");
                return Err(refuse(origin.place(example), problem));
            }
            sink(example, &[label.into()])
        })
    })?)?;
    Ok(Contents {
        features: (request.role != Role::Labels).then_some(pixels),
        labels: (request.role != Role::Features).then_some(labels),
    })
}

fn for_each_record(
    input: &Input,
    examples: usize,
    mut visit: impl FnMut(usize, &[u8; RECORD]) -> Result<()>,
) -> Result<()> {
    let mut record = [0; RECORD];
    input.read(|reader| {
        (0..examples).try_for_each(|example| {
            reader.read_exact(&mut record).map_err(|cause| input.failed(cause))?;
            visit(example, &record)
        })
    })
}
