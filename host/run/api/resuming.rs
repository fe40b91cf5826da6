//! Whether a run carries on from what its folder holds.

use std::path::Path;

use zkdl_verifier::crypto::encoding::PointBytes;
use zkdl_verifier::statement::setup::{Setup, Version};

use crate::run::files::checkpoint::Checkpoint;
use crate::run::files::data_opening::{self, CommittedData};
use crate::run::files::folder::{self, Folder};
use crate::run::files::job::Job;
use crate::run::training::steps::States;
use crate::{Dataset, Error, Result};

/// The commitment that a run in `folder` must use, if any. The folder's own is always used, or its
/// opening would be replaced.
pub(super) fn commitment(
    folder: &Folder,
    given: Option<&Path>,
    data: &Dataset,
    version: Version,
) -> Result<Option<CommittedData>> {
    let own = folder.has(folder::DATA_COMMITMENT).then_some(&*folder.root);
    let [ours, theirs] =
        [own, given].map(|root| root.map(|root| data_opening::load(root, data)).transpose());
    match (ours?, theirs?) {
        (Some(ours), Some(theirs)) if ours.commitment != theirs.commitment => {
            Err(Error::Run(format!(
                "{} holds another commitment than --committed; choose another --out",
                folder.root.display()
            )))
        }
        (Some(found), _) | (_, Some(found)) if found.commitment.head.version() > version as u32 => {
            Err(Error::Run(
                "the data set's commitment is of format 2, which a proof of format 1 cannot hold; \
                 make one with `zkdl commit --format 1`, or leave out --format"
                    .into(),
            ))
        }
        (ours, theirs) => Ok(ours.or(theirs)),
    }
}

/// All that must be the same for a job to carry on.
pub(super) struct Wanted<'a> {
    pub setup: &'a Setup,
    pub data: &'a Dataset,
    pub initial: &'a States,
    /// The rows of any model that it starts from.
    pub earlier: &'a [PointBytes],
    pub committed: Option<&'a CommittedData>,
}

impl Wanted<'_> {
    /// What `job`, whose setup is `theirs`, has differently.
    pub fn difference(&self, theirs: &Setup, job: &Job) -> Option<&'static str> {
        if !job.data_opening.is_about(job.header.data.head, self.data) {
            Some("data set")
        } else if theirs.model.spec != self.setup.model.spec {
            Some("spec")
        } else if job.initial != Checkpoint::new(&job.key, 0, self.initial).digest()
            || (&theirs.sources, theirs.base) != (&self.setup.sources, self.setup.base)
            || job.header.rows.earlier != self.earlier
        {
            Some("set of initial weights")
        } else if self.committed.is_some_and(|it| it.commitment != job.header.data) {
            Some("commitment to the data set")
        } else {
            (theirs.version != self.setup.version).then_some("format")
        }
    }
}
