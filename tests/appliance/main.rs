//! Tests of the built binary, as its users meet it.

mod support;

mod access;
mod api;
mod backup;
mod check;
mod commands;
mod daemon;
mod docs;
mod durability;
mod layout;
mod limits;
mod mqtt;
mod notify;
mod openapi;
mod pages;
mod sensors;
mod status;
mod switchover;
mod transfer;
