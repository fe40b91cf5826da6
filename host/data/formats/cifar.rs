//! CIFAR's binary files: records of label bytes and 3 × 32 × 32 pixels, with no header.

use super::Contents;
use crate::Result;
use crate::data::columns::{Request, Role, fold};
use crate::data::element::{ByteOrder, Element};
use crate::data::input::Input;
use crate::data::labels::Labels;
use crate::data::matrix::{Matrix, Origin};
use crate::data::message::refuse;
use crate::data::text;

const PIXELS: usize = 3 * 32 * 32;

#[derive(Clone, Copy)]
struct Edition {
    name: &'static str,
    /// The number of classes of each label that starts a record.
    classes: &'static [u8],
}

const TEN: Edition = Edition { name: "CIFAR-10", classes: &[10] };
/// The coarse label, then the fine one.
const HUNDRED: Edition = Edition { name: "CIFAR-100", classes: &[20, 100] };

pub(super) fn matches(head: &[u8], len: u64) -> bool {
    may_be_ten(head, len) || may_be_hundred(head, len)
}

fn may_be_ten(head: &[u8], len: u64) -> bool {
    // A table may start with a tab, which is also label 9.
    let is_table = || text::is_text(head) && head.iter().any(|byte| b"\r\n".contains(byte));
    TEN.divides(len) && head.first().is_some_and(|&label| label < 10) && !is_table()
}

fn may_be_hundred(head: &[u8], len: u64) -> bool {
    let records = || head.chunks(HUNDRED.record_len());
    // Bright pictures can pass for text, but text has few of the bytes that coarse labels are.
    let is_table = || text::is_text(head) && records().all(|r| b"\0\t\n\x0c\r".contains(&r[0]));
    HUNDRED.divides(len) && records().all(|r| HUNDRED.stray_label(r).is_none()) && !is_table()
}

pub(super) fn read(input: Input, head: &[u8], request: Request<'_>) -> Result<Contents> {
    let hundred_label = request.target.and_then(|target| match fold(target).as_str() {
        "coarse" | "coarse label" | "coarse labels" => Some(0),
        "fine" | "fine label" | "fine labels" => Some(1),
        _ => None,
    });
    let is_ten = match (may_be_ten(head, input.len), may_be_hundred(head, input.len)) {
        // 3,074 records of one are as long as 3,073 of the other.
        (true, true) => hundred_label.is_none() && TEN.labels(&input, 0).is_ok(),
        (is_ten, _) => is_ten,
    };
    let (edition, label) = if is_ten { (TEN, None) } else { (HUNDRED, hundred_label) };
    let names_columns = (request.target.is_some() && label.is_none()) || !request.ignore.is_empty();
    if request.role == Role::Both && names_columns && !request.held_out {
        let choice = if is_ten { "" } else { ", or pass --target coarse for the 20 superclasses" };
        let name = edition.name;
        let problem =
            format!("{name} files have their own labels; leave out --target and --ignore{choice}");
        return Err(refuse(input.name, problem));
    }
    let labels = edition.labels(&input, label.unwrap_or(edition.classes.len() - 1))?;
    let pixels = edition.pixels(input)?;
    Ok(Contents {
        features: (request.role != Role::Labels).then_some(pixels),
        labels: (request.role != Role::Features).then_some(labels),
    })
}

impl Edition {
    fn record_len(self) -> usize {
        self.classes.len() + PIXELS
    }

    fn divides(self, len: u64) -> bool {
        len.is_multiple_of(self.record_len() as u64)
    }

    fn examples(self, input: &Input) -> usize {
        usize::try_from(input.len / self.record_len() as u64).unwrap_or(usize::MAX)
    }

    fn stray_label(self, record: &[u8]) -> Option<u8> {
        record.iter().zip(self.classes).find(|(label, classes)| label >= classes).map(|(&l, _)| l)
    }

    /// The label at `position` in each record.
    fn labels(self, input: &Input, position: usize) -> Result<Labels> {
        let origin = Origin::new(&input.name);
        Labels::from_matrix(Matrix::new(
            origin.clone(),
            vec![self.examples(input)],
            true,
            |sink| {
                self.for_each_record(input, |example, record| {
                    if let Some(label) = self.stray_label(record) {
                        let name = self.name;
                        let problem =
                            format!("the label is {label}, so this is not intact {name} data");
                        return Err(refuse(origin.place(example), problem));
                    }
                    sink(example, &[record[position].into()])
                })
            },
        )?)
    }

    fn pixels(self, input: Input) -> Result<Matrix<'static>> {
        let shape = vec![self.examples(&input), PIXELS];
        Matrix::new(Origin::new(&input.name), shape, true, move |sink| {
            let mut run = Vec::with_capacity(PIXELS);
            self.for_each_record(&input, |example, record| {
                run.clear();
                Element::U8.decode(ByteOrder::Little, &record[self.classes.len()..], &mut run);
                sink(example * PIXELS, &run)
            })
        })
    }

    fn for_each_record(
        self,
        input: &Input,
        mut visit: impl FnMut(usize, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut record = vec![0; self.record_len()];
        input.read(|reader| {
            (0..self.examples(input)).try_for_each(|example| {
                reader.read_exact(&mut record).map_err(|cause| input.failed(cause))?;
                visit(example, &record)
            })
        })
    }
}
