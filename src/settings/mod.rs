//! Settings from flags, variables and one TOML file.
