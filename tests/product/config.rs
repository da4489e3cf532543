//! Configs, their mistakes, and reloads.
