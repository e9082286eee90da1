//! What a fit is given, validated once.

mod basis;
pub mod data;
pub mod design;
pub mod settings;
