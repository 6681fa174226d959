//! Tests of the built binary, as its users meet it.

#![allow(clippy::unwrap_used, reason = "the helpers are part of the tests")]

mod support;

mod access;
mod api;
mod backup;
mod check;
mod commands;
mod daemon;
mod damage;
mod discovery;
mod docs;
mod durability;
mod io_errors;
mod layout;
mod limits;
mod message_logs;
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
mod taking_back;
mod transfer;
mod wear;
