//! What a user can say about a file where it does not speak for itself.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

#[derive(Debug, Clone, Default, clap::Args, Serialize, Deserialize, IntoParams)]
#[command(next_help_heading = "Reading the file")]
#[serde(default)]
#[into_params(parameter_in = Query)]
pub struct ReadOptions {
    /// The IANA time zone, for times that have no offset
    #[arg(long, value_name = "IANA")]
    pub time_zone: Option<String>,
    /// The column of times, by name or by number from 1; `date,time` joins two
    #[arg(long, value_name = "COLUMN")]
    pub time_column: Option<String>,
    /// The column of event types; `1,2` joins two with a colon
    #[arg(long, value_name = "COLUMN")]
    pub event_column: Option<String>,
    /// The column of values, or `none`
    #[arg(long, value_name = "COLUMN")]
    pub value_column: Option<String>,
    /// How to read a date such as 01/02/2025
    #[arg(long, value_name = "ORDER")]
    #[param(inline)]
    pub date_order: Option<DateOrder>,
    /// The decimal mark, which settles a value such as 1,234
    #[arg(long, value_name = "MARK")]
    #[param(inline)]
    pub decimal: Option<Decimal>,
    /// How to read a time that is a bare number
    #[arg(long, value_name = "KIND")]
    #[param(inline)]
    pub numeric_times: Option<NumericTimes>,
    /// The file's encoding, such as windows-1251 or shift_jis
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// List the rows that cannot be read and go on, instead of refusing the file
    #[arg(long)]
    pub skip_bad_rows: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    #[value(alias = "day-first")]
    Dmy,
    #[value(alias = "month-first")]
    Mdy,
    Ymd,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Decimal {
    Point,
    Comma,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum NumericTimes {
    /// Seconds or milliseconds since 1970
    Unix,
    /// Days since 1900, such as 45672.5
    Spreadsheet,
    /// 20250115 or 20250115184500
    Date,
}
