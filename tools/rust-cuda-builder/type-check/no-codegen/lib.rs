//! Takes the place of the code generator while the builder is type-checked.
