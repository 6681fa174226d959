//! Tests of the built binary, as its users meet it.

#![allow(clippy::unwrap_used, reason = "the helpers are part of the tests")]

mod support;

mod access;
mod api;
mod backup;
mod check;
mod commands;
mod daemon;
mod discovery;
mod docs;
mod durability;
mod layout;
mod limits;
mod mqtt;
mod notify;
mod openapi;
mod pages;
mod sensors;
mod states;
mod status;
mod suggestions;
mod switchover;
mod system;
mod transfer;
