//! The score of a prepared run on held-out data, which waits in a private file for the proof.

use super::folder::{self, Folder};
use super::job::Job;
use super::trained::Score;
use super::wire::{Kind, Reader, Writer};
use crate::{Error, Rejection, Result};

pub(super) fn write(folder: &Folder, job: &Job, score: Score) -> Result<()> {
    let mut writer = Writer::new(Kind::SCORE);
    writer.raw(&job.header.digest()).number(score.examples).raw(&score.loss.to_le_bytes());
    writer.raw(&[score.accuracy.is_some().into()]);
    if let Some(accuracy) = score.accuracy {
        writer.raw(&accuracy.to_le_bytes());
    }
    folder.write(folder::SCORE, &writer.seal())
}

/// The score of `job`, if it has been scored.
pub(super) fn read(folder: &Folder, job: &Job) -> Result<Option<Score>> {
    let Some(bytes) = folder.read(folder::SCORE)? else { return Ok(None) };
    let parse = || -> Result<_, Rejection> {
        let mut reader = Reader::unseal(Kind::SCORE, &bytes)?;
        if reader.array()? != job.header.digest() {
            return Err(Rejection::Checksum);
        }
        let (examples, loss) = (reader.number()?, f64::from_le_bytes(reader.array()?));
        let accuracy =
            reader.flag()?.then(|| reader.array().map(f64::from_le_bytes)).transpose()?;
        reader.finish().and(Ok(Score { loss, accuracy, examples }))
    };
    let damaged = |_| Error::Run(format!("{} is damaged", folder.path(folder::SCORE).display()));
    parse().map(Some).map_err(damaged)
}
