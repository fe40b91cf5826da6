//! The index of a data frame, which pandas describes in a note on the file.

use parquet::file::metadata::FileMetaData;
use serde::Deserialize;

use super::Field;

#[derive(Default, Deserialize)]
struct Note {
    index_columns: Vec<Index>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Index {
    Stored(String),
    Range { name: Option<String>, start: f64, step: f64 },
}

/// Arranges `fields` as in a CSV copy: a named index comes first, and an unnamed one is no data.
pub(super) fn place_index(
    metadata: &FileMetaData,
    mut fields: Vec<(String, Field)>,
) -> Vec<(String, Field)> {
    /// More levels than any real index has.
    const LEVELS: usize = 64;
    let note = metadata.key_value_metadata().into_iter().flatten().find(|e| e.key == "pandas");
    let note = note.and_then(|entry| serde_json::from_str::<Note>(entry.value.as_ref()?).ok());
    let levels = note.unwrap_or_default().index_columns.into_iter().take(LEVELS);
    let mut placed: Vec<_> = levels
        .filter_map(|level| match level {
            Index::Stored(name) => Some(fields.remove(fields.iter().position(|f| f.0 == name)?)),
            Index::Range { name, start, step } => {
                // With `set_index(drop=False)`, the column is there already.
                let name = name.filter(|name| fields.iter().all(|field| field.0 != *name))?;
                Some((name, Field::Counter { start, step }))
            }
        })
        .collect();
    placed.append(&mut fields);
    placed.retain(|(name, _)| !name.starts_with("__index_level_") && name != "__null_dask_index__");
    placed
}
