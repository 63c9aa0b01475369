//! The report as a web page.

use askama::Template;

use super::text::{View, title};
use crate::corpus::figures::{count, grouped, name, place, share, size};
use crate::corpus::page::{inputs, percent, visible};

#[derive(Template)]
#[template(path = "similar.html")]
pub(super) struct Page<'a> {
    pub(super) view: View<'a>,
}
