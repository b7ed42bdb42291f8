//! Reading IQ captures.
