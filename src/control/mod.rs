//! From reports to gain estimates to an allocation. Pure: no I/O, clock or thread.
