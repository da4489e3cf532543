//! Crashes, full disks and dead targets.
