//! What a run comes to.

mod costs;
pub(crate) mod forward;
pub(crate) mod kept_model;
pub(crate) mod kept_score;
pub(crate) mod loss_curve;
pub(crate) mod statement;
pub(crate) mod trained;
