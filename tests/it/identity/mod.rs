//! Identity management, through the REST API and the command line.
