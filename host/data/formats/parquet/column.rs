//! One column of a row group, value by value.

use std::fmt::{Display, Write};

use chrono::{DateTime, NaiveTime};
use half::f16;
use num_bigint::BigInt;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::RowGroupReader;
use parquet::schema::types::ColumnDescriptor;
use zeroize::Zeroizing;

use crate::data::formats::table::tidy;
use crate::data::text::utf8_or_windows_1252;

/// Values decoded at a time. One string may be as long as its page, so those come in small batches.
const BATCH: usize = 256;
const STRING_BATCH: usize = 4;
const MICROS: i64 = 1_000_000;

/// A cell: text, or else a number, which is NaN for a null.
#[derive(Default)]
pub(super) struct Slot {
    text: Zeroizing<String>,
    number: f64,
}

impl Slot {
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn number(&self) -> f64 {
        self.number
    }

    fn set_number(&mut self, number: f64) {
        self.text.clear();
        self.number = number;
    }

    fn set_text(&mut self, text: impl Display) {
        self.set_number(f64::NAN);
        write!(self.text, "{text}").expect("a string takes any text");
    }

    fn set_digits(&mut self, digits: impl Display) {
        self.set_text(digits);
        self.set_number(self.text.parse().unwrap_or(f64::NAN));
    }

    /// Rounds once, as reading the decimal's digits does.
    fn set_decimal(&mut self, unscaled: impl Display, scale: i32) {
        self.set_digits(format_args!("{unscaled}e{}", -i64::from(scale)));
    }
}

type Next = dyn FnMut(&mut Slot) -> Result<()>;

pub(super) struct Column(Box<Next>);

impl Column {
    pub fn open(group: &dyn RowGroupReader, leaf: usize) -> Result<Self> {
        use ColumnReader::*;
        let descriptor = group.metadata().column(leaf).column_descr();
        let meaning = Meaning::of(descriptor);
        Ok(match group.get_column_reader(leaf)? {
            BoolColumnReader(r) => Self::new(r, BATCH, |slot, &value| {
                slot.set_text(if value { "True" } else { "False" })
            }),
            // Its shortest digits are what a CSV copy has.
            FloatColumnReader(r) => Self::new(r, BATCH, |slot, value| slot.set_digits(value)),
            DoubleColumnReader(r) => Self::new(r, BATCH, |slot, &value| slot.set_number(value)),
            Int32ColumnReader(r) => Self::new(r, BATCH, move |slot, &value| match meaning {
                Meaning::Unsigned => slot.set_number(value.cast_unsigned().into()),
                _ => meaning.write_integer(slot, value.into()),
            }),
            Int64ColumnReader(r) => {
                Self::new(r, BATCH, move |slot, &value| meaning.write_integer(slot, value))
            }
            Int96ColumnReader(r) => Self::new(r, BATCH, |slot, value| {
                Meaning::Timestamp { per_second: MICROS }.write_integer(slot, value.to_micros());
            }),
            ByteArrayColumnReader(r) => {
                Self::new(r, STRING_BATCH, move |slot, v| meaning.write_bytes(slot, v.data()))
            }
            FixedLenByteArrayColumnReader(r) => {
                Self::new(r, STRING_BATCH, move |slot, v| meaning.write_bytes(slot, v.data()))
            }
        })
    }

    pub fn counter(mut next: f64, step: f64) -> Self {
        Self(Box::new(move |slot| {
            slot.set_number(next);
            next += step;
            Ok(())
        }))
    }

    pub fn next(&mut self, slot: &mut Slot) -> Result<()> {
        (self.0)(slot)
    }

    fn new<T: DataType>(
        mut reader: ColumnReaderImpl<T>,
        batch: usize,
        spell: impl Fn(&mut Slot, &T::T) + 'static,
    ) -> Self {
        // A null has the level 0 and no value. A column without nulls may have no levels.
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        let (mut rows, mut row, mut value) = (0, 0, 0);
        Self(Box::new(move |slot| {
            if row == rows {
                levels.clear();
                values.clear();
                (rows, _, _) = reader.read_records(batch, Some(&mut levels), None, &mut values)?;
                (row, value) = (0, 0);
            }
            row += 1;
            match (levels.get(row - 1), values.get(value)) {
                (Some(0), _) => slot.set_number(f64::NAN),
                (Some(1) | None, Some(stored)) => {
                    spell(slot, stored);
                    value += 1;
                }
                _ => return Err(ParquetError::EOF("a column lacks values".into())),
            }
            Ok(())
        }))
    }
}

/// What stored integers or bytes stand for.
#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Unsigned,
    Decimal { scale: i32 },
    Half,
    Uuid,
    Date,
    Time { per_second: i64 },
    Timestamp { per_second: i64 },
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        use ConvertedType::*;
        let ticks = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1000,
            TimeUnit::MICROS => MICROS,
            TimeUnit::NANOS => 1000 * MICROS,
        };
        // Old files have only a converted type, which the library also derives for new ones.
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Float16), _) => Self::Half,
            (Some(LogicalType::Uuid), _) => Self::Uuid,
            (Some(LogicalType::Time(time)), _) => Self::Time { per_second: ticks(&time.unit) },
            (Some(LogicalType::Timestamp(t)), _) => Self::Timestamp { per_second: ticks(&t.unit) },
            (_, UINT_32 | UINT_64) => Self::Unsigned,
            (_, DECIMAL) => Self::Decimal { scale: column.type_scale() },
            (_, DATE) => Self::Date,
            (_, TIME_MILLIS) => Self::Time { per_second: 1000 },
            (_, TIME_MICROS) => Self::Time { per_second: MICROS },
            (_, TIMESTAMP_MILLIS) => Self::Timestamp { per_second: 1000 },
            (_, TIMESTAMP_MICROS) => Self::Timestamp { per_second: MICROS },
            _ => Self::Plain,
        }
    }

    fn write_integer(self, slot: &mut Slot, value: i64) {
        let since_1970 = |per_second: i64| {
            let nanoseconds = value.rem_euclid(per_second) * (1000 * MICROS / per_second);
            DateTime::from_timestamp(value.div_euclid(per_second), nanoseconds as u32)
        };
        let moment = match self {
            Self::Unsigned => return slot.set_number(value.cast_unsigned() as f64),
            Self::Decimal { scale } => return slot.set_decimal(value, scale),
            Self::Date => DateTime::from_timestamp(value.saturating_mul(86_400), 0),
            Self::Time { per_second } | Self::Timestamp { per_second } => since_1970(per_second),
            _ => return slot.set_number(value as f64),
        };
        match (self, moment.map(|moment| moment.naive_utc())) {
            (_, None) => slot.set_text("#NUM!"),
            (Self::Time { .. }, Some(moment)) => slot.set_text(moment.time()),
            (_, Some(moment)) if moment.time() == NaiveTime::MIN => slot.set_text(moment.date()),
            (_, Some(moment)) => slot.set_text(moment),
        }
    }

    fn write_bytes(self, slot: &mut Slot, bytes: &[u8]) {
        match (self, bytes) {
            (Self::Half, &[low, high]) => slot.set_number(f16::from_le_bytes([low, high]).to_f64()),
            // The widest decimals have 256 bits.
            (Self::Decimal { .. }, _) if bytes.len() > 32 => slot.set_text("#NUM!"),
            (Self::Decimal { scale }, _) => {
                slot.set_decimal(BigInt::from_signed_bytes_be(bytes), scale);
            }
            (Self::Uuid, _) if bytes.len() == 16 => {
                let parts = [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex::encode(&bytes[part]));
                slot.set_text(parts.join("-"));
            }
            _ => slot.set_text(tidy(&utf8_or_windows_1252(bytes))),
        }
    }
}
