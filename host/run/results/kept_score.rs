//! The score of a prepared run on held-out data, which waits in a private file for the proof.

use zkdl_verifier::wire::{Reader, Writer};

use super::trained::Score;
use crate::run::files::folder::{self, Folder};
use crate::run::files::job::Job;
use crate::run::files::kinds;
use crate::{Error, Rejection, Result};

pub(crate) fn write(folder: &Folder, job: &Job, score: Score) -> Result<()> {
    let mut writer = Writer::new(kinds::SCORE);
    writer.raw(&job.header.digest()).number(score.examples).raw(&score.loss.to_le_bytes());
    writer.raw(&[score.accuracy.is_some().into()]);
    if let Some(accuracy) = score.accuracy {
        writer.raw(&accuracy.to_le_bytes());
    }
    folder.write(folder::SCORE, &writer.seal())
}

/// The score of `job`, if it has been scored.
pub(crate) fn read(folder: &Folder, job: &Job) -> Result<Option<Score>> {
    let Some(bytes) = folder.read(folder::SCORE)? else { return Ok(None) };
    let parse = || -> Result<_, Rejection> {
        let mut reader = Reader::unseal(kinds::SCORE, &bytes)?;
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
