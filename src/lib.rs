//! Palisade is an identity server, a WS-Trust security token service and an API gateway.

mod text;
mod clock;
mod config;
mod xml;
mod db;
mod audit;
mod keys;
mod identity;
mod token;
mod wstrust;
mod guard;
mod sts;
mod gateway;
mod admin;
mod import;
