//! Outlier rectification by optimal transport.
