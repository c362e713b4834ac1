//! Identity management, through the REST API and the command line.

mod apply;
mod audit;
mod commands;
mod credentials;
mod csv;
mod import_limits;
mod isolation;
mod matrix;
mod objects;
mod openapi;
mod permissions;
mod site;
mod tokens;
