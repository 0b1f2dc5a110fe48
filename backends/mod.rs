//! The linear algebra libraries that the solver runs on, each behind a Cargo feature.
