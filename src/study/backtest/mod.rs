//! Models compared on a user's own history.
