//! The record on the state topic.
