//! The report as a web page.

use askama::Template;

use super::text::{View, fields, harm};
use crate::corpus::figures::{grouped, name, place, share};
use crate::corpus::page::{inputs, percent, visible};

#[derive(Template)]
#[template(path = "contamination.html")]
pub(super) struct Page<'a> {
    pub(super) view: View<'a>,
}
